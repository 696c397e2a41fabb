// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/trellis/channel_model.h"

#include "core/require.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::deeptrellis::trellis {
namespace {

using Complex = ChannelModel::Complex;

constexpr double pi = 3.14159265358979323846;
/// A Poisson mean is kept above 0, so that its logarithm is finite.
constexpr double least_mean = 1e-6;
/// Reweighted least squares converges on the Poisson estimate within a few rounds.
constexpr int poisson_rounds = 4;

size_t samples_in(const std::vector<Complex>& basis, int outputs, int taps)
{
    require(outputs >= 1 && taps >= 1 && !basis.empty() && basis.size() % (size_t{1} * outputs * taps) == 0,
            "the basis must hold outputs x samples x taps values, not ", basis.size(), " for ", outputs,
            " outputs and ", taps, " taps");
    return basis.size() / outputs / taps;
}

bool all_real(const std::vector<Complex>& values)
{
    return std::all_of(values.begin(), values.end(), [](Complex value) { return value.imag() == 0; });
}

/// Solves normal equations, [size, size + 1], in place. Returns false if they are singular.
bool solve(std::vector<Complex>& system, std::vector<Complex>& solution)
{
    const size_t size = solution.size();
    const auto at = [&](size_t row, size_t column) -> Complex& { return system[row * (size + 1) + column]; };
    double largest = 0;
    for (size_t row = 0; row < size; ++row)
        largest = std::max(largest, at(row, row).real());
    for (size_t pivot = 0; pivot < size; ++pivot) {
        if (!(at(pivot, pivot).real() > 1e-9 * largest))
            return false;
        for (size_t row = 0; row < size; ++row) {
            const Complex factor = row == pivot ? 0 : at(row, pivot) / at(pivot, pivot).real();
            for (size_t column = pivot; column <= size; ++column)
                at(row, column) -= factor * at(pivot, column);
        }
    }
    for (size_t row = 0; row < size; ++row)
        solution[row] = at(row, size) / at(row, row).real();
    return true;
}

/// NaN, an erasure, for what cannot be a count.
float log_factorial(float count)
{
    static const auto small = [] {
        std::array<float, 256> table{};
        double sum = 0;
        for (size_t whole = 1; whole < table.size(); ++whole)
            table[whole] = static_cast<float>(sum += std::log(whole));
        return table;
    }();
    if (!(count >= 0))
        return NAN;
    if (count < small.size() && count == static_cast<float>(static_cast<int>(count)))
        return small[static_cast<size_t>(count)];
    int sign = 0;
    return lgammaf_r(count + 1, &sign);
}

} // namespace

ChannelModel::ChannelModel(Noise noise, std::vector<Complex> basis, int outputs, int taps, double background)
    : d_noise(noise), d_basis(std::move(basis)), d_samples(samples_in(d_basis, outputs, taps)),
      d_background(background), d_taps(taps),
      d_table(noise == Noise::poisson ? CostTable::Term::linear : CostTable::Term::square, outputs,
              d_samples * (noise == Noise::gaussian_complex ? 2 : 1))
{
    require(noise == Noise::gaussian_complex || all_real(d_basis),
            "this trellis has complex points, so its samples must be complex");
    require(background >= 0 && background < 1e15, "background must be at least 0 and finite, not ",
            background);
    tabulate();
}

Complex ChannelModel::mean(size_t row, const std::vector<Complex>& taps) const
{
    Complex sum = d_background;
    for (size_t tap = 0; tap < taps.size(); ++tap)
        sum += d_basis[row * taps.size() + tap] * taps[tap];
    return sum;
}

void ChannelModel::set_taps(const std::vector<Complex>& taps)
{
    require(taps.size() == d_taps.size(), "this trellis takes ", d_taps.size(), " taps, not ", taps.size());
    require(d_noise == Noise::gaussian_complex || all_real(taps), "complex taps need complex samples");
    for (const Complex tap : taps)
        require(std::abs(tap) < 1e15, "taps must be finite, and under 1e15");
    for (size_t row = 0; d_noise == Noise::poisson && row < outputs() * d_samples; ++row)
        require(mean(row, taps).real() >= 0, "a Poisson mean cannot be negative, but output ",
                row / d_samples, " has ", mean(row, taps).real());
    d_taps = taps;
    tabulate();
}

void ChannelModel::set_noise_var(double noise_var)
{
    require(noise_var >= 1e-30 && noise_var <= 1e30, "noise_var must be above 0 (1e-30 to 1e30), not ",
            noise_var);
    d_noise_var = noise_var;
    tabulate();
}

void ChannelModel::tabulate()
{
    const double real_var = d_noise == Noise::gaussian_complex ? d_noise_var / 2 : d_noise_var;
    d_table.weight = d_noise == Noise::poisson ? 1 : static_cast<float>(0.5 / real_var);
    for (size_t output = 0; output < outputs(); ++output) {
        double constant = d_noise == Noise::poisson ? 0 : 0.5 * std::log(2 * pi * real_var) * d_table.values;
        for (size_t sample = 0; sample < d_samples; ++sample) {
            const Complex point = mean(output * d_samples + sample, d_taps);
            if (d_noise == Noise::gaussian_complex) {
                d_table.entry(2 * sample, output) = point.real();
                d_table.entry(2 * sample + 1, output) = point.imag();
            } else if (d_noise == Noise::gaussian_real) {
                d_table.entry(sample, output) = point.real();
            } else {
                d_table.entry(sample, output) = -std::log(std::max(point.real(), least_mean));
                constant += std::max(point.real(), least_mean);
            }
        }
        d_table.constant[output] = constant;
    }
}

bool ChannelModel::fit(const float* samples, const std::vector<int32_t>& labels, bool weighted,
                       std::vector<Complex>& taps, double& noise_var) const
{
    const auto each_sample = [&](const auto& visit) {
        for (size_t at = 0; at < labels.size() * d_samples; ++at) {
            const Complex value = d_noise == Noise::gaussian_complex
                                      ? Complex(samples[2 * at], samples[2 * at + 1])
                                      : Complex(samples[at]);
            const int32_t label = labels[at / d_samples];
            if (label >= 0 && std::norm(value) < 1e28)
                visit(label * d_samples + at % d_samples, value);
        }
    };
    const size_t size = taps.size();
    std::vector<Complex> system(size * (size + 1));
    size_t count = 0;
    each_sample([&](size_t row, Complex value) {
        const Complex* basis = &d_basis[row * size];
        const double weight = weighted ? 1 / std::max(mean(row, taps).real(), 0.1) : 1;
        for (size_t tap = 0; tap < size; ++tap) {
            const Complex left = weight * std::conj(basis[tap]);
            for (size_t other = 0; other < size; ++other)
                system[tap * (size + 1) + other] += left * basis[other];
            system[tap * (size + 1) + size] += left * (value - d_background);
        }
        ++count;
    });
    if (count <= size || !solve(system, taps))
        return false;
    double residual = 0;
    double power = 0;
    each_sample([&](size_t row, Complex value) {
        residual += std::norm(value - mean(row, taps));
        power += std::norm(value);
    });
    // Clean pilots would otherwise make every cost infinite.
    noise_var = std::max(std::max(residual, 1e-6 * power) / static_cast<double>(count - size), 1e-30);
    return true;
}

void ChannelModel::require_pilots(const std::vector<int32_t>& labels) const
{
    for (const int32_t label : labels)
        require(label < static_cast<int>(outputs()), "pilot label ", label, " is not one of the ", outputs(),
                " outputs");
    const std::vector<float> silence(labels.size() * floats_per_step());
    std::vector<Complex> taps = d_taps;
    double noise_var = 0;
    require(fit(silence.data(), labels, false, taps, noise_var), "these ", labels.size(),
            " pilots do not determine ", d_taps.size(), " taps: use more, or less regular ones");
}

bool ChannelModel::estimate(const float* samples, const std::vector<int32_t>& labels)
{
    std::vector<Complex> taps = d_taps;
    double noise_var = 0;
    for (int round = 0; round < (d_noise == Noise::poisson ? poisson_rounds : 1); ++round)
        if (!fit(samples, labels, round > 0, taps, noise_var))
            return false;
    d_taps = taps;
    d_noise_var = noise_var;
    tabulate();
    return true;
}

void ChannelModel::compute(const float* samples, size_t steps, float* costs) const
{
    d_table.compute(samples, steps, costs);
    for (size_t step = 0; d_noise == Noise::poisson && step < steps; ++step) {
        float common = 0;
        for (size_t sample = 0; sample < d_samples; ++sample)
            common += log_factorial(samples[step * d_samples + sample]);
        for (size_t output = 0; output < outputs(); ++output)
            costs[step * outputs() + output] += common;
    }
}

} // namespace gr::deeptrellis::trellis

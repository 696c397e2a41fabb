// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/link/channel.h"

#include "core/require.h"

namespace gr::deeptrellis::link {
namespace {

/// A tap counts if its power is this many times its estimate's variance, for one sample a symbol and for two.
/// Noise does so about once in 5,000.
constexpr double kSignificant[] = {9, 11}; // NOLINT(modernize-avoid-c-arrays)
/// Symbols kept beyond the last such tap, for the pulse's tails.
constexpr size_t kSkirt = 2;

/// The normal equations. Each diagonal is one correlation, whose ends move by a term from row to row.
Column gram_of(const Samples& symbols, size_t width)
{
    require(symbols.size() >= 2 * width && width > 1, "too few symbols to measure a channel");
    const size_t rows = symbols.size() - width + 1;
    const Complex* newest = symbols.data() + width - 1;
    Column gram(width * width);
    for (size_t lag = 0; lag < width; ++lag) {
        Precise sum = inner(newest, newest - lag, rows);
        for (size_t column = 0; column + lag < width; ++column) {
            const Complex* first = newest - column;
            if (column > 0)
                sum += first[0] * std::conj(*(first - lag)) - first[rows] * std::conj(*(first + rows - lag));
            gram[(column + lag) * width + column] = sum + (lag == 0 ? 1e-6 * static_cast<double>(rows) : 0);
        }
    }
    return gram;
}

/// samples[k] exp(-j step (k + first))
Samples turned(Samples samples, double step, double first)
{
    const Precise turn = std::polar(1.0, -step);
    Precise phasor = std::polar(1.0, -step * first);
    for (Complex& sample : samples) {
        sample *= Complex(phasor);
        phasor *= turn;
    }
    return samples;
}

} // namespace

bool Channel::is_impaired() const
{
    if (!(noise_energy > 1e-4 * signal_energy))
        return false;
    const auto count = static_cast<double>(noise.size() * noise[0].size());
    const double noise_scale = count / noise_energy, signal_scale = count / signal_energy;
    double kurtosis = 0, fourth = 0, sixth = 0;
    Precise cubic;
    for (size_t phase = 0; phase < noise.size(); ++phase) {
        for (size_t k = 0; k < noise[phase].size(); ++k) {
            const double power = energy(noise[phase][k]) * noise_scale,
                         level = energy(signal[phase][k]) * signal_scale;
            kurtosis += power * power;
            fourth += level * level;
            sixth += level * level * level;
            cubic += Precise(noise[phase][k] * std::conj(signal[phase][k])) * level;
        }
    }
    const double following =
        energy(cubic) * noise_scale * signal_scale / (sixth - fourth * fourth / count + 1e-3 * count);
    // Complex Gaussian noise has a kurtosis of 2, with a standard error of 2 / sqrt(count).
    return kurtosis / count > 2.05 + 10 / std::sqrt(count) || following > 15 + 0.002 * count;
}

ChannelFit::ChannelFit(Samples symbols)
    : symbols_(std::move(symbols)), reach_(reach(symbols_.size())), width_(2 * reach_ + 1),
      rows_(symbols_.size() - 2 * reach_), gram_(gram_of(symbols_, width_)),
      whole_(width_, [this](size_t row, size_t column) { return gram_[row * width_ + column]; })
{
}

Column ChannelFit::correlate(const Complex* seen) const
{
    Column cross(width_);
    for (size_t lag = 0; lag < width_; ++lag)
        cross[lag] = inner(seen, &symbols_[width_ - 1 - lag], rows_);
    return cross;
}

Samples ChannelFit::through(const Column& taps, size_t low) const
{
    const Samples single(taps.begin(), taps.end());
    Samples signal(rows_);
    add_filtered(&symbols_[width_ - 1 - low], single.data(), single.size(), rows_, signal.data());
    return signal;
}

Channel ChannelFit::fit(const Grid& grid) const
{
    const size_t each = grid.size();
    std::vector<Column> crosses;
    std::vector<double> strengths(width_);
    double total = 0, explained = 0;
    for (const Samples& phase : grid) {
        const Complex* seen = &phase[kMargin + reach_];
        crosses.push_back(correlate(seen));
        total += inner(seen, seen, rows_).real();
        const Column taps = whole_.solve(crosses.back());
        for (size_t lag = 0; lag < width_; ++lag) {
            explained += (taps[lag] * std::conj(crosses.back()[lag])).real();
            strengths[lag] += energy(taps[lag]);
        }
    }
    const double noise =
        std::max(total - explained, 1e-5 * total) / static_cast<double>(each * (rows_ - width_));
    const auto is_clear = [&](size_t lag) {
        const double needed = kSignificant[each - 1] * noise; // The first test is quick, and implied.
        return strengths[lag] * gram_[lag * width_ + lag].real() > needed &&
               strengths[lag] > needed * whole_.variance(lag);
    };
    size_t low = 0, high = width_ - 1;
    while (low < reach_ && !is_clear(low))
        ++low;
    while (high > reach_ && !is_clear(high))
        --high;
    low -= std::min(low, kSkirt);
    const size_t length = std::min(high + kSkirt + 1, width_) - low;
    const Cholesky part(
        length, [&](size_t row, size_t column) { return gram_[(low + row) * width_ + low + column]; });

    Channel channel;
    channel.first = static_cast<int>(low) - static_cast<int>(reach_);
    for (size_t phase = 0; phase < each; ++phase) {
        const Precise* cross = &crosses[phase][low];
        const Column taps = part.solve({cross, cross + length});
        channel.tap_energy += energy(channel.taps.emplace_back(taps.begin(), taps.end()));
        const Samples& signal = channel.signal.emplace_back(through(taps, low));
        Samples& rest = channel.noise.emplace_back(rows_);
        std::transform(signal.begin(), signal.end(), &grid[phase][kMargin + reach_], rest.begin(),
                       [](Complex fitted, Complex seen) { return seen - fitted; });
        channel.signal_energy += energy(signal);
        channel.noise_energy += energy(rest);
    }
    channel.noise_power = channel.noise_energy / static_cast<double>(each * (rows_ - length));
    return channel;
}

std::pair<double, Complex> ChannelFit::acquire(Grid& grid, double carrier) const
{
    const size_t each = grid.size();
    const auto start = [&](size_t phase) { return static_cast<double>(phase) / static_cast<double>(each); };
    const auto fitted = [this](const Samples& seen) {
        return through(whole_.solve(correlate(seen.data())), 0);
    };
    double extra = 0;
    Complex offset;
    // Gauss-Newton, with the channel and the DC offset fitted anew for each carrier.
    for (int step = 0; step < 3; ++step) {
        Grid seen, fit, tone, tone_fit;
        Complex agreement;
        double strength = 1e-9, rest = 0;
        for (size_t phase = 0; phase < each; ++phase) {
            const Complex* first = &grid[phase][kMargin + reach_];
            const double time = static_cast<double>(reach_) + start(phase);
            fit.push_back(fitted(seen.emplace_back(turned({first, first + rows_}, extra, time))));
            tone_fit.push_back(fitted(tone.emplace_back(turned(Samples(rows_, 1), carrier + extra, time))));
            for (size_t k = 0; k < rows_; ++k) {
                const Complex left = seen[phase][k] - fit[phase][k],
                              tone_left = tone[phase][k] - tone_fit[phase][k];
                agreement += left * std::conj(tone_left);
                strength += energy(tone_left);
                rest += energy(left);
            }
        }
        const bool is_clear = energy(agreement) / strength > 10 * rest / static_cast<double>(rows_);
        offset = is_clear ? agreement / static_cast<float>(strength) : Complex();
        double pull = 0, stiffness = 0;
        for (size_t phase = 0; phase < each; ++phase) {
            for (size_t k = 0; k < rows_; ++k) {
                const double time = static_cast<double>(k) - static_cast<double>(rows_) / 2;
                const Complex product = (seen[phase][k] - offset * tone[phase][k]) *
                                        std::conj(fit[phase][k] - offset * tone_fit[phase][k]);
                pull += time * product.imag();
                stiffness += time * time * product.real();
            }
        }
        extra += pull / (std::abs(stiffness) + 1e-30);
    }
    for (size_t phase = 0; phase < each; ++phase) {
        const double time = start(phase) - static_cast<double>(kMargin);
        const Samples tone = turned(Samples(grid[phase].size(), offset), carrier, time);
        std::transform(grid[phase].begin(), grid[phase].end(), tone.begin(), grid[phase].begin(),
                       std::minus<>());
        grid[phase] = turned(std::move(grid[phase]), extra, time);
    }
    return {carrier + extra, offset};
}

} // namespace gr::deeptrellis::link

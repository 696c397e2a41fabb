// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/band/antennas/pair.h"

#include "core/band/antennas/kernels.h"
#include "core/dsp/kernels.h"
#include "core/dsp/resampler.h"

#include <numeric>

namespace gr::deeptrellis::band {
namespace {

constexpr int kCellSymbols = 16;
// The filter passes 0.95 symbol rates either way, and has taken a neighbour at 1.4 down by 45 dB.
constexpr double kPairCutoff = 0.95, kFilterSymbols = 4;

int rounded_up(double value, int multiple)
{
    return static_cast<int>(std::ceil(value / multiple)) * multiple;
}

} // namespace

Beam Beam::towards(const Direction& direction, const std::array<double, 2>& gains)
{
    return {
        {Complex(std::conj(direction.first) * gains[0]), Complex(std::conj(direction.second) * gains[1])}};
}

Beam Beam::operator*(Complex factor) const
{
    const auto times = [&](const Weights& weights) {
        return Weights{weights[0] * factor, weights[1] * factor};
    };
    return {times(centre), times(before), times(after)};
}

AntennaPair::AntennaPair(double samples_per_symbol)
    : stride_(samples_per_symbol > 7.5    ? 4
              : samples_per_symbol > 3.75 ? 2
                                          : 1),
      lag_(std::max(1, static_cast<int>(std::lround(samples_per_symbol / (2 * stride_))))),
      spacing_(std::max(1, static_cast<int>(std::lround(samples_per_symbol / 4)))),
      cell_size_(std::lround(kCellSymbols * samples_per_symbol / 4) * 4)
{
    const int count = rounded_up(std::round(kFilterSymbols * samples_per_symbol), 4);
    taps_ = dsp::low_pass(count, std::min(kPairCutoff / samples_per_symbol, 0.5), count / 2.0);
    reach_ = count / 2 + stride_ * (lag_ + 1) + spacing_;
    const auto correlation = [&](int shift) {
        return std::inner_product(taps_.begin() + shift, taps_.end(), taps_.begin(), 0.0);
    };
    noise_gain_ = correlation(0);
    noise_narrow_ = correlation(stride_ * lag_) / correlation(0);
    restart(0);
}

void AntennaPair::restart(int64_t index)
{
    for (dsp::Tape& tape : inputs_)
        tape.restart(index - reach_, index);
}

void AntennaPair::forget_before(int64_t index)
{
    for (dsp::Tape& tape : inputs_)
        tape.forget_before(index - reach_);
}

double AntennaPair::narrow_deviation(int64_t cells) const
{
    return 1 / std::sqrt(4.0 * kCellSymbols * static_cast<double>(cells));
}

Samples AntennaPair::around(size_t antenna, int64_t from, int64_t count) const
{
    return inputs_[antenna].at(from - reach_, count + 2 * reach_);
}

/// `in` begins reach_ before the first output's place. The output has lag_ more samples than asked for.
void AntennaPair::filter(Samples in, int64_t count, SampleBuffer& out) const
{
    const int64_t first = reach_ - static_cast<int64_t>(taps_.size()) / 2, size = count + lag_;
    if (static_cast<int64_t>(out.size()) < size)
        out.resize(size);
    dsp::fir(in.re + first, taps_.data(), taps_.size(), out.re.data(), size, stride_);
    dsp::fir(in.im + first, taps_.data(), taps_.size(), out.im.data(), size, stride_);
}

const std::vector<Moments>& AntennaPair::measure(int64_t from, int64_t cells)
{
    const int64_t each = cell_size_ / stride_;
    for (const size_t antenna : {0, 1})
        filter(around(antenna, from, cells * cell_size_), cells * each, filtered_[antenna]);
    moments_.resize(cells);
    for (int64_t cell = 0; cell < cells; ++cell) {
        const auto sums = pair_sums(filtered_[0].view().part(cell * each, each),
                                    filtered_[1].view().part(cell * each, each), lag_);
        const Covariance power{sums[0], sums[1], {sums[2], sums[3]}};
        moments_[cell] = {power, Covariance{sums[4], sums[5], {sums[6], sums[7]}} + power * -noise_narrow_};
    }
    return moments_;
}

double AntennaPair::wide_part(const Beam& beam, int64_t from, int64_t cells, double power)
{
    constexpr double kLeastOutside = 0.45;
    if (noise_gain_ > 1 - kLeastOutside)
        return NAN;
    const int64_t count = cells * cell_size_;
    mixed_.resize(count);
    weigh(inputs_[0].at(from, count), inputs_[1].at(from, count), beam.centre[0], beam.centre[1], false,
          mixed_.re.data(), mixed_.im.data());
    const double whole = inner(mixed_.view(), mixed_.view()).real() / static_cast<double>(cells * stride_);
    return (whole - power) * noise_gain_ / (1 - noise_gain_);
}

AntennaPair::Cancelled AntennaPair::cancel(const Beam& kept, const Beam& other, int64_t from, int64_t cells,
                                           double load, bool may_fade)
{
    constexpr double kLeastLoad = 3e-4; // of the other's power: it bounds the taps where the band is empty
    const int64_t count = cells * cell_size_ / stride_;
    const Samples first = around(0, from, cells * cell_size_), second = around(1, from, cells * cell_size_);
    mixed_.resize(first.size);
    SampleBuffer& left = filtered_[4];
    weigh(first, second, kept.centre[0], kept.centre[1], false, mixed_.re.data(), mixed_.im.data());
    filter(mixed_.view(), count, left);
    weigh(first, second, other.centre[0], other.centre[1], false, mixed_.re.data(), mixed_.im.data());
    for (const int tap : {0, 1, 2}) {
        const int shift = (tap - 1) * spacing_;
        filter({mixed_.re.data() + shift, mixed_.im.data() + shift, first.size}, count, filtered_[tap]);
    }
    const size_t unknowns = may_fade ? 4 : 3;
    if (may_fade) {
        filtered_[3].assign(filtered_[1].view().part(0, count + lag_));
        const float step = 2.0F / static_cast<float>(count);
        for (int i = 0; i < count + lag_; ++i) {
            filtered_[3].re[i] *= step * static_cast<float>(i) - 1;
            filtered_[3].im[i] *= step * static_cast<float>(i) - 1;
        }
    }

    const auto view = [&](size_t index) { return filtered_[index].view().part(0, count); };
    load = load * static_cast<double>(cells) + kLeastLoad * inner(view(1), view(1)).real();
    const dsp::Cholesky normal(unknowns, [&](size_t row, size_t column) {
        return Precise(inner(view(column), view(row))) + (row == column ? load : 0);
    });
    dsp::Column shares(unknowns);
    for (size_t row = 0; row < unknowns; ++row)
        shares[row] = -inner(view(4), view(row));
    shares = normal.solve(std::move(shares));
    shares.resize(4);

    const auto whole = [&](size_t index) { return filtered_[index].view().part(0, count + lag_); };
    weigh(whole(0), whole(1), Complex(shares[0]), Complex(shares[1]), true, left.re.data(), left.im.data());
    weigh(whole(2), whole(unknowns - 1), Complex(shares[2]), Complex(shares[3]), true, left.re.data(),
          left.im.data());
    const double power = inner(view(4), view(4)).real() / static_cast<double>(cells);
    const double lagged = inner(view(4), left.view().part(lag_, count)).real() / static_cast<double>(cells);

    const auto of_other = [&](size_t tap) { return (other * Complex(shares[tap])).centre; };
    const Beam::Weights centre{kept.centre[0] + of_other(1)[0], kept.centre[1] + of_other(1)[1]};
    return {{centre, of_other(0), of_other(2)}, power, lagged - noise_narrow_ * power};
}

void AntennaPair::render(const Beam& beam, int64_t from, int64_t until, dsp::Tape& out) const
{
    const int64_t count = until - from, at = out.extend(count);
    const auto tap = [&](const Beam::Weights& weights, int shift) {
        weigh(inputs_[0].at(from + shift, count), inputs_[1].at(from + shift, count), weights[0], weights[1],
              shift != 0, out.re(at), out.im(at));
    };
    tap(beam.centre, 0);
    if (beam.before != Beam::Weights{}) {
        tap(beam.before, -spacing_);
        tap(beam.after, spacing_);
    }
}

std::array<Complex, 2> AntennaPair::gains_over(Samples output, int64_t from)
{
    const int64_t each = cell_size_ / stride_, cells = (output.size - 2 * reach_) / cell_size_;
    if (cells <= 0)
        return {};
    for (const size_t antenna : {0, 1})
        filter(around(antenna, from + reach_, cells * cell_size_), cells * each, filtered_[antenna]);
    filter(output, cells * each, filtered_[2]);
    std::array<Precise, 2> sums{};
    const Samples opening = filtered_[2].view().part(0, each);
    const double least = inner(opening, opening).real();
    double total = 0;
    for (int64_t cell = 0; cell < cells; ++cell) {
        const auto part = [&](size_t index) { return filtered_[index].view().part(cell * each, each); };
        const double own = inner(part(2), part(2)).real();
        const double all =
            std::max<double>(inner(part(0), part(0)).real() + inner(part(1), part(1)).real(), least);
        if (!(all > 0))
            continue;
        // A cell under interference counts for less.
        const double weight = 1 / (all * all);
        for (const size_t antenna : {0, 1})
            sums[antenna] += Precise(inner(part(antenna), part(2))) * weight;
        total += own * weight;
    }
    if (!(total > 0))
        return {};
    return {Complex(sums[0] / total), Complex(sums[1] / total)};
}

} // namespace gr::deeptrellis::band

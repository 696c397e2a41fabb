// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/cancel/replica.h"

#include "core/ble/spec/signal_model.h"
#include "core/dsp/fir_fit.h"
#include "core/dsp/kernels.h"

#include <numeric>

namespace gr::deeptrellis::ble {
namespace {

constexpr int kInside = 24; // the symbols at each end that give its gain

} // namespace

Replica::Replica(const Bits& symbols, const gfsk::Transmitter& transmitter, int lag, int padding)
    : symbols_(symbols), transmitter_(transmitter), lag_(lag), padding_(padding),
      start_(kLongestLead + transmitter.delay), waveform_(gfsk::modulate(symbols, transmitter))
{
    waveform_.insert(waveform_.begin(), kLongestLead, Complex());
    waveform_.resize(waveform_.size() + kLongestTail + padding);
}

/// Between the starts of two symbols_.
Complex Replica::gain(const Signal& received, int64_t from, int64_t until) const
{
    const auto first = static_cast<size_t>(std::ceil(time_of(from))),
               last = static_cast<size_t>(std::ceil(time_of(until)));
    Complex sum;
    for (size_t i = first; i < last; ++i)
        sum += received[i + lag_] * std::conj(waveform_[i]);
    return sum / static_cast<float>(last - first);
}

/// What `received` shows beyond the start of a symbol, in the direction `step`.
Overhang Replica::overhang(const Signal& received, int64_t symbol, int step) const
{
    const Complex level =
        step > 0 ? gain(received, symbol - kInside, symbol) : gain(received, symbol, symbol + kInside);
    // Under a signal of its own power or more, the search would follow that one.
    const auto inside = static_cast<size_t>(time_of(step > 0 ? symbol - kInside : symbol)) + lag_;
    const auto count = static_cast<size_t>(kInside * transmitter_.samples_per_symbol);
    if (!(power(level) > std::max(0.6F * dsp::sums(&received[inside], count).energy / count, 1e-2F)))
        return {};
    const double edge = time_of(symbol), sps = transmitter_.samples_per_symbol,
                 turn = kPi * transmitter_.mod_index;
    const auto turns = 2 * std::accumulate(symbols_.begin(), symbols_.begin() + symbol, int64_t{0}) - symbol;
    const auto nearest = static_cast<int64_t>(std::ceil(edge)) - (step < 0);
    Signal beyond;
    for (int64_t i = nearest; i >= 0 && i + padding_ < static_cast<int64_t>(waveform_.size()); i += step)
        beyond.push_back(received[i + lag_] *
                         phasor(-turn * turns - 2 * kPi * transmitter_.carrier * (i - start_) / sps) / level);
    return read_overhang(beyond, std::abs(nearest - edge), sps, step * turn);
}

/// A transmitter's phase jumps when its modulator starts or stops: by a quarter of a radian in the nRF
/// recordings.
void Replica::turn_carrier(const Signal& received, const Overhang& overhang, int64_t symbol, int step)
{
    constexpr float kJumpVariance = 0.06F;
    const auto modulated =
        std::find(overhang.symbols.begin(), overhang.symbols.end(), 0) - overhang.symbols.begin();
    const int64_t from = step > 0 ? symbol - kInside : symbol;
    const Complex inside = gain(received, from, from + kInside);
    const int64_t nearest = std::llround(time_of(symbol + step * modulated));
    const auto is_on = [&](int64_t i) { return dsp::at_or_zero(waveform_, i) != Complex(); };
    Complex sum;
    float energy = 0, noise = 0;
    for (int64_t i = nearest; is_on(i); i += step) {
        sum += dsp::at_or_zero(received, i + lag_) * std::conj(inside * waveform_[i]);
        energy += power(waveform_[i]) / static_cast<float>(transmitter_.samples_per_symbol);
    }
    for (int64_t k = from; k < from + kInside; ++k)
        noise += power(gain(received, k, k + 1) - inside) / kInside;
    const Complex turn = phasor(std::arg(sum) * energy / (energy + noise / kJumpVariance + 1e-6F));
    for (int64_t i = nearest; is_on(i); i += step)
        waveform_[i] *= turn;
}

void Replica::add_overhangs(const Signal& received, int preamble)
{
    // No CRC covers the preamble, so one that does not fit is read like the rest.
    constexpr float kFits = 0.6F;
    const auto count = static_cast<int64_t>(symbols_.size());
    const Complex inside = gain(received, preamble, preamble + kInside);
    const int first =
        (gain(received, 0, preamble) * std::conj(inside)).real() > kFits * power(inside) ? 0 : preamble;
    const Overhang lead = overhang(received, first, -1), tail = overhang(received, count, 1);
    if (lead.symbols.empty() && tail.symbols.empty())
        return;

    std::vector<int8_t> all(lead.symbols.rbegin(), lead.symbols.rend());
    std::transform(symbols_.begin() + first, symbols_.end(), std::back_inserter(all),
                   [](uint8_t bit) { return static_cast<int8_t>(2 * bit - 1); });
    all.insert(all.end(), tail.symbols.begin(), tail.symbols.end());
    // Two waveforms of half the index multiply to one that has a symbol for the carrier too.
    const double begins = time_of(first - static_cast<int64_t>(lead.symbols.size()));
    const gfsk::Transmitter half{
        kBt, transmitter_.mod_index / 2, transmitter_.samples_per_symbol, begins - std::floor(begins),
        0,   transmitter_.carrier / 2};
    Bits high(all.size()), low(all.size());
    std::transform(all.begin(), all.end(), high.begin(), [](int value) { return value >= 0; });
    std::transform(all.begin(), all.end(), low.begin(), [](int value) { return value > 0; });
    const Signal a = gfsk::modulate(high, half), b = gfsk::modulate(low, half);

    const auto offset = static_cast<int64_t>(std::floor(begins)),
               middle = static_cast<int64_t>(time_of(count / 2));
    const Complex turn = waveform_[middle] * std::conj(a[middle - offset] * b[middle - offset]);
    for (int64_t i = 0; i < static_cast<int64_t>(waveform_.size()); ++i) {
        const double before = time_of(first) - i, after = i - time_of(count);
        const float level = before > 0 ? lead.level(before) : after > 0 ? tail.level(after) : 1;
        waveform_[i] = level * turn * dsp::at_or_zero(a, i - offset) * dsp::at_or_zero(b, i - offset);
    }
    constexpr double kUsualTail = 10;
    switching_ = {time_of(first) - lead.length,
                  time_of(count) + (tail.symbols.empty() ? kUsualTail : tail.length)};
    turn_carrier(received, lead, first, -1);
    turn_carrier(received, tail, count, 1);
}

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/detect/blind.h"

#include "core/dsp/kernels.h"
#include "core/dsp/resampler.h"

namespace gr::deeptrellis::ble {
namespace {

// In channel samples, four to a microsecond.
constexpr int kLatestStart = 320, kTaps = 13;
// A transmitter ramps down after its packet, and may first send a constant tone of up to 160 microseconds.
constexpr int kEndsEarlyBy = 24, kEndsLateBy = 64, kLongestTone = 640;

/// The phase turn over one symbol, from each sample on, as a phasor.
class Turns {
public:
    Turns(Samples samples, Phy phy, int wanted)
        : step_(static_cast<int>(kChannelRate / symbol_rate(phy))),
          turns_(std::clamp<int64_t>(samples.size - kTaps - step_, 0, wanted))
    {
        static const auto narrow = dsp::low_pass(kTaps, 0.75e6 / kChannelRate, (kTaps - 1) / 2.0),
                          wide = dsp::low_pass(kTaps, 1.35e6 / kChannelRate, (kTaps - 1) / 2.0);
        const float* taps = (phy == Phy::le2m ? wide : narrow).data();
        SampleBuffer filtered(turns_.size() + step_);
        dsp::fir(samples.re, taps, kTaps, filtered.re.data(), filtered.size());
        dsp::fir(samples.im, taps, kTaps, filtered.im.data(), filtered.size());
        const Samples view = filtered.view();
        for (size_t i = 0; i < turns_.size(); ++i)
            turns_[i] = view[i + step_] * std::conj(view[i]);
    }

    int step() const { return step_; }
    bool holds(int start, int symbols) const { return start + symbols * step_ < int(turns_.size()); }

    /// Takes the carrier from symbols with as many ones as zeros, and reads later ones from this start.
    void lock(int start, int first_symbol, int symbols)
    {
        start_ = start;
        carrier_ = {};
        for (int symbol = first_symbol; symbol < first_symbol + symbols; ++symbol)
            carrier_ += turns_[start + symbol * step_];
        carrier_ /= std::sqrt(power(carrier_)) + 1e-30F;
    }

    /// Positive for a 1.
    float soft(int symbol) const { return (turns_[start_ + symbol * step_] * std::conj(carrier_)).imag(); }

    uint32_t bits(int first_symbol, int count) const
    {
        uint32_t value = 0;
        for (int bit = 0; bit < count; ++bit)
            value |= static_cast<uint32_t>(soft(first_symbol + bit) > 0) << bit;
        return value;
    }

    /// Those that have under half the mean margin, the weakest first.
    uint32_t doubtful_bits(int first_symbol) const
    {
        constexpr int kMost = 4;
        std::array<std::pair<float, int>, kAddressBits> margins;
        float sum = 0;
        for (int bit = 0; bit < kAddressBits; ++bit) {
            margins[bit] = {std::abs(soft(first_symbol + bit)), bit};
            sum += margins[bit].first;
        }
        std::partial_sort(margins.begin(), margins.begin() + kMost, margins.end());
        uint32_t mask = 0;
        for (int rank = 0; rank < kMost; ++rank)
            mask |= static_cast<uint32_t>(2 * kAddressBits * margins[rank].first < sum)
                    << margins[rank].second;
        return mask;
    }

    Sighting sighting(Phy phy, uint32_t access_address, double samp_rate) const
    {
        return {phy,
                access_address,
                start_ + (kTaps - 1) / 2.0 + preamble_symbols(phy) * step_,
                std::arg(carrier_) / (2 * kPi) * symbol_rate(phy),
                samp_rate,
                Sighting::Origin::blind};
    }

private:
    int step_, start_ = 0;
    std::vector<Complex> turns_;
    Complex carrier_;
};

/// Where the power falls to half of what it is in the burst's middle.
int64_t burst_end(Samples samples)
{
    constexpr int kWindow = 16;
    const float middle = dsp::envelope(samples.part(samples.size / 2 - 2 * kWindow, 4 * kWindow)).mean_power;
    int64_t end = samples.size;
    while (end > samples.size / 2 &&
           dsp::envelope(samples.part(end - kWindow, kWindow)).mean_power < middle / 2)
        end -= 4;
    return end - kWindow / 2;
}

/// How strongly the symbols from the preamble's second to the address's first alternate; 0 if they do not.
float alternation(Turns& turns, int start, int preamble)
{
    turns.lock(start, 1, preamble);
    const float sign = turns.soft(preamble) > 0 ? 1 : -1;
    float sum = 0;
    for (int symbol = 1; symbol <= preamble; ++symbol) {
        const float agreement = turns.soft(symbol) * (symbol % 2 ? -sign : sign);
        if (!(agreement > 0))
            return 0;
        sum += agreement;
    }
    return sum;
}

struct Reading {
    std::optional<BlindReading> read;
    double misfit = INFINITY; ///< samples between the packet's end and the burst's
};

void read_uncoded(Samples samples, Phy phy, double samp_rate, int whitening, Reading& best)
{
    const int preamble = preamble_symbols(phy), opening = preamble + kAddressBits + kHeaderBits;
    Turns turns(samples, phy, kLatestStart + 4 * opening + 1);
    std::vector<float> strengths;
    for (int start = 0; start < kLatestStart && turns.holds(start, opening); ++start)
        strengths.push_back(alternation(turns, start, preamble));

    const Bytes mask = to_bytes(whitening_bits(whitening, kHeaderBits));
    const auto end = static_cast<double>(burst_end(samples));
    for (int start = 1; start + 1 < static_cast<int>(strengths.size()); ++start) {
        if (strengths[start] <= strengths[start - 1] || strengths[start] < strengths[start + 1])
            continue;
        turns.lock(start, 1, preamble);
        const uint32_t flags = turns.bits(preamble + kAddressBits, 8) ^ mask[0],
                       length = turns.bits(preamble + kAddressBits + 8, 8) ^ mask[1];
        const Sighting sighting = turns.sighting(phy, turns.bits(preamble, kAddressBits), samp_rate);
        const double spare =
            end - sighting.packet_start() - packet_symbols(phy, static_cast<int>(length)) * turns.step();
        const bool may_have_tone = (flags & 0x20) || (flags & 0x0F) == 7;
        if (spare > -kEndsEarlyBy && spare < kEndsLateBy + may_have_tone * kLongestTone &&
            std::abs(spare) < best.misfit)
            best = {BlindReading{sighting, turns.doubtful_bits(preamble), flags | length << 8,
                                 spare < kEndsLateBy && (flags < 0x20 || (flags & 0x0F) == 7)},
                    std::abs(spare)};
    }
}

std::optional<Sighting> read_coded(Samples samples, double samp_rate)
{
    constexpr int kPreambleChips = preamble_symbols(Phy::s8) / kChipSymbols, kFirstChip = 4;
    constexpr int kChips = kPreambleChips + 2 * kAddressBits, kSymbols = (kChips + 2) * kChipSymbols;
    if (samples.size < 4 * packet_symbols(Phy::s2, 0))
        return std::nullopt;
    Turns turns(samples, Phy::s8, kLatestStart + 4 * kSymbols + 1);
    const auto chip = [&](int index) {
        const int at = index * kChipSymbols;
        return turns.soft(at) + turns.soft(at + 1) - turns.soft(at + 2) - turns.soft(at + 3);
    };

    std::optional<Sighting> best;
    float best_strength = 0;
    for (int start = 0; start < kLatestStart && turns.holds(start, kSymbols); ++start) {
        turns.lock(start, kFirstChip * kChipSymbols, (kPreambleChips - kFirstChip) * kChipSymbols);
        int index = kFirstChip;
        while (index < kPreambleChips && (chip(index) > 0) == (index % 2 == 1))
            ++index;
        if (index < kPreambleChips)
            continue;
        // The code's two generators differ by D, so the two chips of a step add up to the bit before it.
        uint32_t address = 0;
        for (int bit = 0, at = kPreambleChips + 2; bit < kAddressBits; ++bit, at += 2)
            address |= static_cast<uint32_t>((chip(at) > 0) != (chip(at + 1) > 0)) << bit;
        const Bits sent = symbols(Phy::s8, address, {}, kWhiteningOff);
        float strength = 0;
        for (; index < kChips && (chip(index) > 0) == (sent[size_t{kChipSymbols} * index] == 1); ++index)
            strength += std::abs(chip(index));
        if (index == kChips && strength > best_strength) {
            best_strength = strength;
            best = turns.sighting(Phy::s8, address, samp_rate);
        }
    }
    return best;
}

} // namespace

std::optional<BlindReading> read_access_address(Samples samples, double samp_rate, int whitening)
{
    if (samples.size < 2 * packet_symbols(Phy::le2m, 0))
        return std::nullopt;
    if (const auto coded = read_coded(samples, samp_rate))
        return BlindReading{*coded, 0, static_cast<uint32_t>(samples.size)};
    Reading best;
    for (const Phy phy : {Phy::le1m, Phy::le2m})
        read_uncoded(samples, phy, samp_rate, whitening, best);
    return best.read;
}

} // namespace gr::deeptrellis::ble

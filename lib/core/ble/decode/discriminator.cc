// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/decode/discriminator.h"

#include "core/ble/decode/phase_noise.h"
#include "core/dsp/kernels.h"
#include "core/dsp/resampler.h"

namespace gr::deeptrellis::ble {
namespace {

/// Within 0.002 rad of std::arg, and several times as fast.
float quick_angle(Complex value)
{
    constexpr float kPiF = kPi;
    const float x = std::abs(value.real()), y = std::abs(value.imag());
    const float ratio = std::min(x, y) / (std::max(x, y) + 1e-36F);
    const float octant = ratio * (kPiF / 4 + (1 - ratio) * (0.2447F + 0.0663F * ratio));
    const float quadrant = y > x ? kPiF / 2 - octant : octant;
    return std::copysign(value.real() < 0 ? kPiF - quadrant : quadrant, value.imag());
}

/// How well some soft decisions agree with symbols.
float agreement(const float* soft, const uint8_t* symbols, int count)
{
    float sum = 0;
    for (int k = 0; k < count; ++k)
        sum += symbols[k] ? soft[k] : -soft[k];
    return sum;
}

} // namespace

Discriminator::Discriminator(Samples samples, const Sighting& sighting, Span span, double late)
    : samples_(samples), sighting_(sighting), span_(span)
{
    sighting_.position += late * sighting.samples_per_symbol();
    const int count = kAddressBits * address_step(sighting.phy);
    const uint8_t* sent =
        &sync_word(sighting.phy, sighting.access_address).symbols[preamble_symbols(sighting.phy)];
    std::vector<float> seen = turns(0, count);
    float sums[2] = {}, counts[2] = {};
    for (int k = 0; k < count; ++k) {
        sums[sent[k]] += seen[k];
        ++counts[sent[k]];
    }
    const float zeros = sums[0] / std::max(counts[0], 1.0F), ones = sums[1] / std::max(counts[1], 1.0F);
    threshold_ = (ones + zeros) / 2;
    swing_ = std::max((ones - zeros) / 2, 1e-3F);
    float variance = 0;
    for (int k = 0; k < count; ++k) {
        seen[k] -= threshold_;
        const float off = seen[k] - (sent[k] ? swing_ : -swing_);
        variance += off * off / count;
    }
    // However clean the address, a later symbol may be wrong.
    constexpr float kMostSnr = 5;
    scale_ = 2 * swing_ / std::max(variance, swing_ * swing_ / kMostSnr);
    const int run = is_coded(sighting.phy) ? kChipSymbols : 1;
    for (int k = 0; k < count; k += run)
        address_errors_ += !(agreement(&seen[k], sent + k, run) > 0);
}

std::vector<float> Discriminator::turns(int first, int count) const
{
    // A low-pass at 0.65 symbol rates gives two samples a symbol, a quarter to either side of its centre.
    constexpr int kTaps = 16, kCentre = 8;
    static const std::vector<float> filters[] = {dsp::low_pass(kTaps, 0.65 / 2, kCentre),
                                                 dsp::low_pass(kTaps, 0.65 / 4, kCentre)};
    constexpr int kPiece = 128; // over which a rate that is a little off does not matter
    const double sps = sighting_.samples_per_symbol(),
                 frequency = 2 * kPi * sighting_.carrier_hz / sighting_.samp_rate;
    const int stride = static_cast<int>(std::lround(sps / 2));
    thread_local SampleBuffer centred, filtered;
    std::vector<float> result(count);
    for (int done = 0; done < count; done += kPiece) {
        const int symbols = std::min(kPiece, count - done), outputs = 2 * symbols + 2;
        dsp::resample(samples_,
                      {sighting_.position + (first + done - 0.25) * sps - kCentre, 1,
                       stride * outputs + kTaps, 0, frequency},
                      centred);
        filtered.resize(outputs);
        dsp::fir(centred.re.data(), filters[stride - 1].data(), kTaps, filtered.re.data(), outputs, stride);
        dsp::fir(centred.im.data(), filters[stride - 1].data(), kTaps, filtered.im.data(), outputs, stride);
        const Samples at = filtered.view();
        for (int64_t k = 0, i = 1; k < symbols; ++k, i += 2)
            result[done + k] =
                quick_angle(span_ == Span::half ? at[i + 1] * std::conj(at[i])
                                                : (at[i + 1] + at[i + 2]) * std::conj(at[i - 1] + at[i]));
    }
    return result;
}

std::vector<float> Discriminator::soft(int first, int count) const
{
    // A larger turn is likelier a click than a sure symbol.
    constexpr float kMostSwing = 1.3F;
    std::vector<float> values = turns(first, count);
    for (float& value : values)
        value = scale_ * std::clamp(value - threshold_, -kMostSwing * swing_, kMostSwing * swing_);
    return values;
}

gfsk::Measurement Discriminator::measurement() const
{
    // The turn for each unit of modulation index, on average over random symbols.
    constexpr float kWholeTurn = 0.68F * kPi, kHalfTurn = 0.39F * kPi;
    const double sps = sighting_.samples_per_symbol();
    SampleBuffer address;
    dsp::resample(samples_,
                  {sighting_.position, static_cast<int>(std::lround(sps / 2)), 4 * kAddressBits, 0, 0},
                  address);
    const SignalAndNoise levels = by_envelope(address.view());
    const auto sighted = static_cast<float>(2 * kPi * sighting_.carrier_hz / symbol_rate(sighting_.phy));
    return {std::sqrt(levels.signal) + 1e-18F,
            std::clamp(2 * levels.signal / (levels.noise + 1e-36F), 1e-3F, 1e6F),
            sighted + threshold_ * (span_ == Span::half ? 2 : 1),
            swing_ / (span_ == Span::half ? kHalfTurn : kWholeTurn)};
}

DiscriminatorSearch::DiscriminatorSearch(const Discriminator& discriminator)
    : discriminator_(&discriminator), phy_(opening_phy(discriminator.sighting().phy)),
      next_symbol_(kAddressBits * address_step(phy_))
{
    if (is_coded(phy_)) {
        const int count = (kIndicatorBits + kTailBits) * address_step(phy_);
        const std::vector<float> soft = discriminator.soft(next_symbol_, count);
        const auto fit = [&](Phy phy) {
            const Bits sent = symbols(phy, discriminator.sighting().access_address, {}, kWhiteningOff);
            return agreement(soft.data(), &sent[known_symbols(phy)], count);
        };
        phy_ = fit(Phy::s2) > fit(Phy::s8) ? Phy::s2 : Phy::s8;
        next_symbol_ += count;
    }
    const gfsk::ShiftTrellis& trellis = signal_model(phy_).loose_trellis;
    lattice_ = gfsk::Lattice(trellis);
    costs_.assign(trellis.states(), gfsk::kUnreachable);
    costs_[is_coded(phy_) ? coded_header_state(phy_) : 0] = 0;
}

void DiscriminatorSearch::extend(const int8_t* bits, size_t count)
{
    const SignalModel& model = signal_model(phy_);
    const gfsk::ShiftTrellis& trellis = model.loose_trellis;
    const int states = trellis.states(), length = model.lean.symbols();
    const std::vector<float> soft = discriminator_->soft(next_symbol_, static_cast<int>(count) * length);
    next_symbol_ += static_cast<int>(soft.size());
    float* margins = lattice_.grow(static_cast<int>(count));
    std::vector<float> next(states);
    for (size_t step = 0; step < count; ++step, margins += states, costs_.swap(next)) {
        std::array<float, gfsk::Waveforms::kMaxLabels> label_costs{};
        for (int label = 0; label < model.lean.labels(); ++label)
            for (int k = 0; k < length; ++k)
                label_costs[label] -=
                    model.lean.sent(label) >> (length - 1 - k) & 1 ? soft[step * length + k] : 0;
        const auto through = [&](int branch) {
            const bool is_barred = bits[step] >= 0 && trellis.bits()[branch] != bits[step];
            return is_barred ? gfsk::kUnreachable
                             : costs_[branch / 2] + label_costs[trellis.labels()[branch]];
        };
        for (int state = 0; state < states; ++state) {
            const float lower = through(state), upper = through(state + states);
            margins[state] = upper - lower;
            next[state] = std::min(lower, upper);
        }
    }
    const float least = costs_[best_state()];
    for (float& cost : costs_)
        cost = std::min(cost - least, gfsk::kUnreachable);
}

int DiscriminatorSearch::best_state() const
{
    return static_cast<int>(std::min_element(costs_.begin(), costs_.end()) - costs_.begin());
}

float DiscriminatorSearch::doubt() const
{
    // The address's variance counts the symbols' own interference as noise, which makes every margin look
    // closer than it is.
    constexpr float kClose = 1;
    float sum = 0;
    for (int step = lattice_.steps() - 1, state = best_state(); step >= 0;
         state = lattice_.winner(step--, state) / 2)
        sum += 0.5F * std::max(1 - lattice_.margin(step, state) / kClose, 0.0F);
    return sum;
}

FrameDecoder<DiscriminatorSearch> discriminator_frame(const Discriminator& discriminator, int whitening)
{
    DiscriminatorSearch search(discriminator);
    FrameRules rules{search.phy(), discriminator.sighting().access_address, whitening};
    rules.most_bytes = bytes_within(rules.phy, discriminator.symbols_held());
    rules.trusts_costs = false;
    rules.most_list_cost = decoding::kDiscriminatorListCost;
    return {std::move(search), rules};
}

Discriminator best_discriminator(Samples samples, const Sighting& sighting)
{
    const Discriminator whole(samples, sighting, Discriminator::Span::whole);
    // Far more errors than a packet has are not mended by a wider eye.
    constexpr int kHopeless = 7;
    if (whole.address_errors() == 0 || whole.address_errors() >= kHopeless)
        return whole;
    const Discriminator half(samples, sighting, Discriminator::Span::half);
    return half.address_errors() < whole.address_errors() ? half : whole;
}

} // namespace gr::deeptrellis::ble

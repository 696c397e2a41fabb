// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/detect/uncoded.h"

#include "core/ble/detect/thresholds.h"
#include "core/dsp/kernels.h"

namespace gr::deeptrellis::ble {

void UncodedDetector::load(Samples samples)
{
    re_.resize(samples.size);
    im_.resize(samples.size);
    dsp::phase_turns(samples, re_.data(), im_.data());
    constexpr int kBlock = 32;
    constexpr float kUsualVariance = 0.7F;
    float least = kUsualVariance;
    for (int64_t from = 0; from + kBlock + 2 <= samples.size; from += kBlock)
        least = std::min(least, variance_of_turns(from, kBlock));
    swing_ = std::sqrt(std::max(least / kUsualVariance, finding::kSmallTurnsShare));
}

/// As a share of what noise gives.
float UncodedDetector::variance_of_turns(int64_t from, int count) const
{
    int x = 0, y = 0, energy = 0;
    for (int64_t i = from; i < from + count; ++i) {
        x += re_[i];
        y += im_[i];
        energy += re_[i] * re_[i] + im_[i] * im_[i];
    }
    return (static_cast<float>(energy) - static_cast<float>(x * x + y * y) / count) /
           (count * dsp::kTurnScale * dsp::kTurnScale);
}

struct UncodedDetector::Pattern {
    explicit Pattern(const SyncWord& word) : access_address(word.access_address)
    {
        for (int step = 0; step < static_cast<int>(word.labels.size()); ++step)
            (word.labels[step] & 1 ? signs.plus : signs.minus).push_back(2 * (step - word.preamble_steps));
        const float ones = signs.plus.size(), zeros = signs.minus.size(), length = ones + zeros;
        const float share = std::min(finding::kLeastTurnMatch,
                                     finding::kShareOfBestMatch * 4 * ones * zeros / (length * length));
        threshold = std::sqrt(share * ones * zeros) * length * dsp::kTurnScale;
        rough_threshold =
            static_cast<int8_t>(1.04F * std::sqrt(finding::kLeastTurnMatch) * length * dsp::kTurnScale);
    }

    uint32_t access_address;
    dsp::SignPattern signs;
    float threshold;
    int8_t rough_threshold;
};

Complex UncodedDetector::correlation(const dsp::SignPattern& signs, int position) const
{
    const auto sum = [&](const std::vector<int>& offsets) {
        int x = 0, y = 0;
        for (const int offset : offsets) {
            x += re_[kBefore + position + offset];
            y += im_[kBefore + position + offset];
        }
        return Complex(x, y);
    };
    // Each set is weighted by the other's size, so that a steady tone scores nothing. A 1 turns the phase by
    // a quarter of a circle more than the carrier does.
    const float ones = signs.plus.size(), zeros = signs.minus.size();
    return (zeros * sum(signs.plus) - ones * sum(signs.minus)) * Complex(0, -1);
}

void UncodedDetector::sight(const Pattern& pattern, int position, std::vector<Sighting>& sightings) const
{
    static const float kLeastCosine[] = {
        std::cos(static_cast<float>(2 * kPi * finding::kMostSightedHz / symbol_rate(Phy::le1m))),
        std::cos(static_cast<float>(2 * kPi * finding::kMostSightedHz / symbol_rate(Phy::le2m)))};
    const Complex peak = correlation(pattern.signs, position);
    const float here = std::sqrt(power(peak));
    float score = here * here / (pattern.threshold * pattern.threshold) * finding::kLeastTurnMatch;
    if (!(score > finding::kSmallTurnsShare * finding::kLeastTurnMatch) ||
        peak.real() < kLeastCosine[phy_ == Phy::le2m] * here)
        return;
    if (score < finding::kSureTurnMatch && swing_ < 1 &&
        score > finding::kLeastExplained * variance_of_turns(kBefore + position, 2 * kAddressBits))
        score = finding::kSureTurnMatch;
    if (!(score > finding::kLeastTurnMatch))
        return;
    const float before = std::sqrt(power(correlation(pattern.signs, position - 1)));
    if (before > here)
        return;
    const float after = std::sqrt(power(correlation(pattern.signs, position + 1)));
    if (after >= here)
        return;

    sightings.push_back(
        {phy_, pattern.access_address, position + 0.5 * (after - before) / (2 * here - before - after),
         std::arg(peak) / (2 * kPi) * symbol_rate(phy_), kChannelRate, Sighting::Origin::uncoded, score});
}

/// Leaves in hits_ the positions at which the signed sum may exceed the threshold.
void UncodedDetector::match(const dsp::SignPattern& signs, int8_t threshold, int from, int until)
{
    // Whole vectors are far quicker than what is left over.
    constexpr int kWidest = 64;
    from -= from % kWidest;
    until =
        std::min((until + kWidest - 1) / kWidest * kWidest, static_cast<int>(re_.size()) - kBefore - kAfter);
    hits_.clear();
    dsp::match_signs(&re_[kBefore + from], &im_[kBefore + from], until - from, signs, threshold, hits_);
    for (int& position : hits_)
        position += from;
}

void UncodedDetector::search(uint32_t access_address, int from, int until, std::vector<Sighting>& sightings)
{
    const auto& pattern = sync_word(phy_, access_address).derived<Pattern>();
    match(pattern.signs, static_cast<int8_t>(swing_ * pattern.rough_threshold), from, until);
    for (const int position : hits_)
        sight(pattern, position, sightings);
}

void UncodedDetector::search_near(int position, uint32_t access_address,
                                  std::vector<Sighting>& sightings) const
{
    const auto& pattern = sync_word(phy_, access_address).derived<Pattern>();
    for (int near = position - 1; near <= position + 1; ++near)
        sight(pattern, near, sightings);
}

const std::vector<UncodedDetector::Reading>& UncodedDetector::read_addresses(int from, int until)
{
    // The preamble's last seven symbols and the address's first alternate, whatever the address.
    static const dsp::SignPattern alternating{{0, -4, -8, -12}, {-2, -6, -10, -14}};
    const auto threshold = static_cast<int8_t>(swing_ * finding::kLeastAlternation * 8 * dsp::kTurnScale);
    readings_.clear();
    const int8_t *re = re_.data() + kBefore, *im = im_.data() + kBefore;
    match(alternating, threshold, from, until);
    for (const int position : hits_) {
        // The preamble's turns add up along the carrier, and so do their differences, up to a sign.
        int sum_re = 0, sum_im = 0, signed_re = 0, signed_im = 0;
        for (int offset = -14, sign = -1; offset <= 0; offset += 2, sign = -sign) {
            sum_re += re[position + offset];
            sum_im += im[position + offset];
            signed_re += sign * re[position + offset];
            signed_im += sign * im[position + offset];
        }
        const Complex mean(sum_re, sum_im);
        Complex carrier(signed_im, -signed_re);
        carrier = mean + ((carrier * std::conj(mean)).real() < 0 ? -carrier : carrier);
        const auto along_re = static_cast<int>(carrier.real()), along_im = static_cast<int>(carrier.imag());
        uint32_t address = 0;
        for (int bit = 0; bit < kAddressBits; ++bit)
            address |=
                static_cast<uint32_t>(im[position + 2 * bit] * along_re > re[position + 2 * bit] * along_im)
                << bit;
        readings_.push_back({position, address});
    }
    return readings_;
}

} // namespace gr::deeptrellis::ble

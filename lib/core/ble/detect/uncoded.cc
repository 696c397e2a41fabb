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
}

void UncodedDetector::search(uint32_t access_address, std::vector<Sighting>& sightings)
{
    const SyncWord& word = sync_word(phy_, access_address);
    thread_local dsp::SignPattern pattern;
    pattern.plus.clear();
    pattern.minus.clear();
    for (int step = 0; step < static_cast<int>(word.labels.size()); ++step)
        (word.labels[step] & 1 ? pattern.plus : pattern.minus).push_back(2 * (step - word.preamble_steps));
    const float ones = pattern.plus.size(), zeros = pattern.minus.size(), length = ones + zeros;
    const float share =
        std::min(finding::kLeastTurnMatch, finding::kShareOfBestMatch * 4 * ones * zeros / (length * length));
    const float threshold = std::sqrt(share * ones * zeros) * length * dsp::kTurnScale;
    const auto rough_threshold =
        static_cast<int8_t>(1.04F * std::sqrt(finding::kLeastTurnMatch) * length * dsp::kTurnScale);

    const int8_t *re = re_.data() + kBefore, *im = im_.data() + kBefore;
    hits_.clear();
    dsp::match_signs(re, im, re_.size() - kBefore - kAfter, pattern, rough_threshold, hits_);

    const auto correlation = [&](int position) {
        const auto sum = [&](const std::vector<int>& offsets) {
            int x = 0, y = 0;
            for (const int offset : offsets) {
                x += re[position + offset];
                y += im[position + offset];
            }
            return Complex(x, y);
        };
        // Each set is weighted by the other's size, so that a steady tone scores nothing.
        return zeros * sum(pattern.plus) - ones * sum(pattern.minus);
    };
    const auto least_cosine =
        static_cast<float>(std::cos(2 * kPi * finding::kMostSightedHz / symbol_rate(phy_)));
    for (const int position : hits_) {
        // A 1 turns the phase by a quarter of a circle more than the carrier does.
        const Complex peak = correlation(position) * Complex(0, -1);
        const float here = std::sqrt(power(peak));
        if (!(here > threshold) || peak.real() < least_cosine * here)
            continue;
        const float before = std::sqrt(power(correlation(position - 1)));
        if (before > here)
            continue;
        const float after = std::sqrt(power(correlation(position + 1)));
        if (after >= here)
            continue;
        const double carrier_hz = std::arg(peak) / (2 * kPi) * symbol_rate(phy_);
        sightings.push_back({phy_, access_address,
                             position + 0.5 * (after - before) / (2 * here - before - after), carrier_hz,
                             kChannelRate, Sighting::Origin::uncoded});
    }
}

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/detect/onsets.h"

#include "core/ble/detect/thresholds.h"
#include "core/dsp/kernels.h"

#include <numeric>

namespace gr::deeptrellis::ble {
namespace {

/// The carriers that fit an LE Coded preamble, which repeats every eight symbols through any channel.
std::vector<double> preamble_carriers(const dsp::Tape& narrow, int64_t onset)
{
    constexpr int kPeriod = 16, kSkipped = 24, kCompared = 112;
    constexpr double kAmbiguityHz = 125e3, kFurthestHz = 240e3;

    const Samples samples = narrow.at(onset / 2 + kSkipped, kCompared + kPeriod);
    Complex product, half_product;
    float energy = 0;
    for (int i = 0; i < kCompared; ++i) {
        product += samples[i + kPeriod] * std::conj(samples[i]);
        half_product += samples[i + kPeriod / 2] * std::conj(samples[i]);
        energy += (power(samples[i]) + power(samples[i + kPeriod])) / 2;
    }
    // A tone repeats after half the period too.
    std::vector<double> carriers;
    if (std::abs(half_product) > finding::kToneLikeness * std::abs(product))
        return carriers;
    for (const int step : {0, 1, -1, 2, -2}) {
        const double carrier = (std::arg(product) / (2 * kPi) + step) * kAmbiguityHz;
        if (std::abs(product) > finding::kLeastPreambleLikeness * energy && std::abs(carrier) < kFurthestHz)
            carriers.push_back(carrier);
    }
    return carriers;
}

} // namespace

std::vector<int64_t> find_onsets(const dsp::Tape& narrow, int64_t from, int count)
{
    // Each side is 16 microseconds.
    constexpr int kStep = 8, kSide = 4;

    static_assert(kOnsetReach >= 2 * kStep * (kSide + 1));
    const int steps = count / 2 / kStep;
    std::vector<float> energies(steps + 2 * kSide + 2);
    const Samples samples =
        narrow.at(from / 2 - int64_t{kSide + 1} * kStep, kStep * static_cast<int64_t>(energies.size()));
    std::vector<float> powers(samples.size), sums(samples.size / 4);
    for (int64_t i = 0; i < samples.size; ++i)
        powers[i] = power(samples[i]);
    static const std::vector<float> ones(kStep, 1);
    dsp::fir(powers.data(), ones.data(), kStep, sums.data(), sums.size() - 1, 4);
    for (size_t step = 0; step < energies.size(); ++step)
        energies[step] = sums[2 * step];
    const auto rise = [&](int step) {
        const float* at = &energies[step + kSide + 1];
        return std::accumulate(at, at + kSide, 0.0F) / std::accumulate(at - kSide, at, 1e-34F);
    };
    std::vector<int64_t> onsets;
    for (int step = 0; step < steps; ++step)
        if (const float here = rise(step);
            here > finding::kOnsetRise && here > rise(step - 1) && here >= rise(step + 1))
            onsets.push_back(from + int64_t{2} * kStep * step);
    return onsets;
}

uint32_t after_rises(const dsp::Tape& narrow, int64_t from, int count)
{
    // Windows last 24 microseconds. A transmitter's carrier may come on 40 before its preamble.
    constexpr int kBlock = kRiseBlock / 2, kWindow = 3, kEarliest = 10, kMostBlocks = 32;
    const int blocks = count / kRiseBlock;
    std::array<float, kEarliest + kMostBlocks + kWindow> energies{}, windows{};
    for (int block = 0; block < kEarliest + blocks + kWindow; ++block)
        energies.at(block) =
            dsp::colour(narrow.at(from / 2 + int64_t{block - kEarliest} * kBlock, kBlock)).lag0;
    for (int block = 0; block <= kEarliest + blocks; ++block)
        windows[block] = std::accumulate(&energies[block], &energies[block] + kWindow, 0.0F);
    uint32_t mask = 0;
    for (int block = 0; block < blocks; ++block) {
        const float* here = &windows[kEarliest + block];
        mask |= static_cast<uint32_t>(*here > finding::kRiseBeforeAddress *
                                                  *std::min_element(here - kEarliest, here - kWindow + 1))
                << block;
    }
    return mask;
}

std::vector<Sighting> guess_sightings(const dsp::Tape& narrow, int64_t onset, Phy phy)
{
    std::vector<Sighting> guesses;
    // A transmitter's carrier comes on early, and a faded preamble makes the rise late.
    const std::vector<double> carriers = is_coded(phy) ? preamble_carriers(narrow, onset) : std::vector{0.0};
    for (const int symbols : {3, 8, -2, 13})
        for (const double carrier : carriers)
            guesses.push_back({phy, 0,
                               onset + (preamble_symbols(phy) + symbols) * kChannelRate / symbol_rate(phy),
                               carrier, kChannelRate, Sighting::Origin::onset});
    return guesses;
}

} // namespace gr::deeptrellis::ble

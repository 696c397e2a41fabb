// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/decode/noise_bursts.h"

#include "core/dsp/kernels.h"
#include "core/dsp/resampler.h"

#include <algorithm>
#include <array>

namespace gr::deeptrellis::ble {
namespace {

// Over the typical level. Steady noise keeps the mean of three blocks under the second limit all but once in
// 1e11, and the quieter side of a sample under the first all but once in 10,000.
constexpr int kBlock = 8, kSide = 12;
constexpr float kLoud = 1.9F, kCertainlyLoud = 3.2F;
constexpr int kAddressBlocks = 128, kBlocksPerWindow = 4, kAddressWindows = kAddressBlocks / kBlocksPerWindow;

std::vector<float> block_powers(Samples samples)
{
    std::vector<float> powers(samples.size / kBlock);
    for (size_t block = 0; block < powers.size(); ++block) {
        const Samples part = samples.part(static_cast<int64_t>(block) * kBlock, kBlock);
        std::array<float, kBlock / 2> halves{};
        for (int i = 0; i < kBlock / 2; ++i)
            halves[i] = power(part[i]) + power(part[i + kBlock / 2]);
        powers[block] = ((halves[0] + halves[2]) + (halves[1] + halves[3])) / kBlock;
    }
    return powers;
}

/// Below the median, so that bursts may cover half of the address.
float typical_of(std::array<float, kAddressWindows> levels)
{
    const auto chosen = levels.begin() + 2 * levels.size() / 5;
    std::nth_element(levels.begin(), chosen, levels.end());
    return *chosen;
}

/// The mean power within a megahertz of the centre, which leaves the neighbouring channels out.
float power_in_band(Samples samples, int64_t from, int64_t count)
{
    thread_local SampleBuffer narrow;
    dsp::resample(samples, {static_cast<double>(from), 2, static_cast<int>(count + 1) / 2, 0, 0}, narrow);
    return dsp::envelope(narrow.view()).mean_power;
}

} // namespace

Weighted weighted_by_noise(Samples samples, int64_t address, float headroom)
{
    const int64_t blocks = samples.size / kBlock, first = address / kBlock;
    if (first < 0 || first + kAddressBlocks > blocks)
        return {};
    // A strong packet has no sample that loud, which is quicker to see.
    const float normal =
        dsp::envelope(samples.part(first * kBlock, int64_t{kAddressBlocks} * kBlock)).typical_power;
    if (dsp::envelope(samples).peak_power < kCertainlyLoud * normal)
        return {};
    const std::vector<float> powers = block_powers(samples);
    std::array<float, kAddressWindows> windows{};
    for (int block = 0; block < kAddressBlocks; ++block)
        windows[block / kBlocksPerWindow] += powers[first + block] / kBlocksPerWindow;
    const float typical = headroom * typical_of(windows);

    const auto level = [&](int64_t block) {
        return (powers[block - 1] + powers[block] + powers[block + 1]) / 3;
    };
    int loud = 0;
    for (int64_t block = 1; block + 1 < blocks; ++block)
        loud += level(block) > kCertainlyLoud * typical;
    if (loud == 0 || !(typical > 0))
        return {};

    // A sample is loud if both of its sides are. That keeps the edges sharp, and each microsecond that is
    // lost counts, since the code bridges only about 25.
    std::vector<float> padded(samples.size + 2L * kSide, typical), sides(samples.size + kSide);
    for (int64_t i = 0; i < samples.size; ++i)
        padded[i + kSide - 1] = power(samples[i]);
    static const std::vector<float> mean(kSide, 1.0F / kSide);
    dsp::fir(padded.data(), mean.data(), kSide, sides.data(), sides.size());
    constexpr int kWindow = kBlock * kBlocksPerWindow;
    for (int64_t window = 0; window < kAddressWindows; ++window)
        windows[window] = power_in_band(samples, address + window * kWindow, kWindow);
    const float typical_in_band = headroom * typical_of(windows);

    Weighted weighted;
    for (int64_t from = 0, until = 0; from < samples.size; from = ++until) {
        while (until < samples.size && std::min(sides[until], sides[until + kSide - 1]) > kLoud * typical)
            ++until;
        if (until == from || power_in_band(samples, from, until - from) < kLoud * typical_in_band)
            continue;
        if (weighted.samples.size() == 0) {
            weighted.samples.assign(samples);
        }
        for (int64_t i = from; i < until; ++i) {
            // The signal's share of the typical level would make this smaller. Halving it doubled the losses.
            const float weight = typical / std::max(sides[i], sides[i + kSide - 1]);
            weighted.samples.re[i] *= weight;
            weighted.samples.im[i] *= weight;
        }
        weighted.longest_stretch = std::max(weighted.longest_stretch, until - from);
    }
    return weighted;
}

} // namespace gr::deeptrellis::ble

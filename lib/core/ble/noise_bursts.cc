#include "core/ble/noise_bursts.h"

#include "core/dsp/kernels.h"

#include <algorithm>
#include <array>

namespace gr::deeptrellis::ble {
namespace {

// Over the typical level. Steady noise keeps the mean of three blocks under the second limit all but once in
// 1e11, and the quieter side of a sample under the first all but once in 10,000.
constexpr int kBlock = 8, kSide = 12;
constexpr float kLoud = 1.9F, kCertainlyLoud = 3.2F;
constexpr int kAddressBlocks = 128, kBlocksPerWindow = 4;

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

} // namespace

Weighted weighted_by_noise(Samples samples, int64_t address)
{
    const std::vector<float> powers = block_powers(samples);
    const auto blocks = static_cast<int64_t>(powers.size()), first = address / kBlock;
    if (first < 0 || first + kAddressBlocks > blocks)
        return {};
    std::array<float, kAddressBlocks / kBlocksPerWindow> windows{};
    for (int block = 0; block < kAddressBlocks; ++block)
        windows[block / kBlocksPerWindow] += powers[first + block] / kBlocksPerWindow;
    // Below the median, so that bursts may cover half of the address.
    const auto chosen = windows.begin() + 2 * windows.size() / 5;
    std::nth_element(windows.begin(), chosen, windows.end());
    const float typical = *chosen;

    const auto level = [&](int64_t block) {
        return (powers[block - 1] + powers[block] + powers[block + 1]) / 3;
    };
    int loud = 0;
    for (int64_t block = 1; block + 1 < blocks; ++block)
        loud += level(block) > kCertainlyLoud * typical;
    if (loud == 0 || !(typical > 0))
        return {};

    // A sample is loud if both of its sides are. That keeps the edges sharp, and each microsecond that is lost
    // counts, since the code bridges only about 25.
    std::vector<float> padded(samples.size + 2L * kSide, typical), sides(samples.size + kSide);
    for (int64_t i = 0; i < samples.size; ++i)
        padded[i + kSide - 1] = power(samples[i]);
    static const std::vector<float> mean(kSide, 1.0F / kSide);
    dsp::fir(padded.data(), mean.data(), kSide, sides.data(), sides.size());
    Weighted weighted{SampleBuffer(samples.size)};
    for (int64_t i = 0, run = 0; i < samples.size; ++i) {
        const auto [quieter, louder] = std::minmax(sides[i], sides[i + kSide - 1]);
        const bool is_loud = quieter > kLoud * typical;
        // About half of the typical level is noise. For a strong packet it is less, but there the costs
        // assume that much anyway.
        const float weight = is_loud ? typical / (2 * louder - typical) : 1;
        weighted.samples.re[i] = weight * samples.re[i];
        weighted.samples.im[i] = weight * samples.im[i];
        run = is_loud ? run + 1 : 0;
        weighted.longest_stretch = std::max(weighted.longest_stretch, run);
    }
    return weighted;
}

} // namespace gr::deeptrellis::ble

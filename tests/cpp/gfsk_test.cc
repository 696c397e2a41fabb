// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/modulator.h"
#include "core/gfsk/receiver.h"

#include <gtest/gtest.h>

#include <random>

using namespace gr::deeptrellis;

TEST(GfskReceiver, SurvivesNoiseThenLocksToEachKindOfInput)
{
    std::mt19937 random(5); // NOLINT(cert-msc32-c,cert-msc51-cpp): results must repeat
    std::normal_distribution<float> normal(0, 0.05F);
    std::vector<uint8_t> bits(3000);
    std::generate(bits.begin(), bits.end(), [&] { return random() & 1; });
    std::vector<Complex> wave = gfsk::modulate(bits, {0.5, 0.7, 7.3, 30000, 1, 0.03});
    std::vector<float> tones, levels{0};
    for (size_t i = 0; i < wave.size(); ++i) {
        wave[i] += Complex{normal(random), normal(random)};
        tones.push_back((wave[i] * phasor(2 * kPi * 1.5 / 7.3 * static_cast<double>(i))).real());
        if (i > 0)
            levels.push_back(std::arg(wave[i] * std::conj(wave[i - 1])));
    }
    const auto expect_bits = [&](const void* samples, double carrier, bool is_audio) {
        gfsk::Receiver receiver({{7.3, 0.5, 0.7, 0.05, {}, carrier}, is_audio});
        std::vector<gfsk::Symbol> symbols;
        receiver.push(samples, wave.size(), symbols);
        receiver.finish(symbols);
        EXPECT_NE(
            std::search(symbols.begin(), symbols.end(), bits.begin() + 30, bits.end() - 2,
                        [](const gfsk::Symbol& symbol, uint8_t bit) { return (symbol.soft > 0) == bit; }),
            symbols.end());
    };
    expect_bits(wave.data(), 0, false);
    expect_bits(tones.data(), 1.5, true);
    expect_bits(levels.data(), 0, true);
}

// SPDX-License-Identifier: GPL-3.0-or-later
#include "every_target.h"

#include "core/marker/iterate.h"

#include <cmath>
#include <random>

using namespace gr::deeptrellis::marker;

namespace {

std::vector<int8_t> pattern_of(int length)
{
    std::vector<int8_t> pattern(length);
    for (int symbol = 3; symbol < length; symbol += 4)
        pattern[symbol] = symbol % 8 == 3 ? 1 : -1;
    return pattern;
}

std::vector<float> noise(size_t count, unsigned seed)
{
    std::mt19937 generator(seed);
    std::normal_distribution<float> normal;
    std::vector<float> values(count);
    for (float& value : values)
        value = normal(generator);
    return values;
}

void expect_same_on_every_target(const Detector& detector, int length)
{
    const auto received = noise(length, length), priors = noise(detector.data_bits(), 1);
    const auto first = detector.detect(received.data(), length, priors.data(), Extra::counts);
    on_every_target([&] {
        const auto found = detector.detect(received.data(), length, priors.data(), Extra::counts);
        ASSERT_EQ(found.soft.size(), detector.data_bits());
        for (size_t bit = 0; bit < found.soft.size(); ++bit)
            ASSERT_NEAR(found.soft[bit], first.soft[bit], 1e-3);
        EXPECT_NEAR(found.deletions, first.deletions, 1e-2);
        EXPECT_NEAR(found.correlation, first.correlation, 1e-2);
        EXPECT_LE(detector.detect(received.data(), length, nullptr, Extra::drift).drift.front(), length);
    });
}

} // namespace

TEST(Marker, TargetsAgreeOverEdgeSizes)
{
    const auto fbnet = Weights::of_fbnet({.03F, .1F, 6, .04F, .1F, 5, .05F, 2, .04F, 2, 3, 4, 5});
    for (const auto& weights : {Weights::of_channel(0.05, 0.03, 0.01, 3), fbnet})
        for (const int sent : {1, 2, 17, 64})
            for (const int max_drift : {1, 3, 7, 8, 16})
                for (const int length : {1, sent, sent + 1, sent + 45})
                    for (const bool open_end : {false, true})
                        expect_same_on_every_target({pattern_of(sent), weights, max_drift, open_end}, length);
}

TEST(Marker, ARepetitionCodeOfAnyLengthOutvotesAnError)
{
    for (const int length : {3, 16, 17, 18, 65}) {
        std::vector<std::vector<int32_t>> checks{{}};
        for (int bit = 1; bit < length; ++bit)
            checks.push_back({bit - 1, bit});
        const Ldpc code(length, checks);
        const uint8_t message = 1;
        std::vector<uint8_t> word(length);
        code.encode(&message, word.data());
        EXPECT_EQ(word, std::vector<uint8_t>(length, 1));

        std::vector<float> received(length, -1);
        received[0] = 0.5F;
        const Detector detector(std::vector<int8_t>(length), Weights::of_channel(0.01, 0.01, 0, 2), {},
                                false);
        on_every_target([&] {
            uint8_t decoded = 0;
            EXPECT_TRUE(iterate(detector, code, received.data(), length, 3, 10, &decoded).parity_ok);
            EXPECT_EQ(decoded, 1);
        });
    }
}

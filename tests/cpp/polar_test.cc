// SPDX-License-Identifier: GPL-3.0-or-later
#include "every_target.h"

#include "core/polar/equalizer.h"
#include "core/polar/list_decoder.h"

#include <algorithm>
#include <cmath>
#include <random>

namespace {

using namespace gr::deeptrellis::polar;

/// Reed-Muller's choice of positions, which needs no table.
Code make_code(int length)
{
    std::vector<int> positions;
    for (int position = 0; position < length; ++position)
        if (__builtin_popcount(position) >= __builtin_ctz(length) - 2)
            positions.push_back(position);
    return {length, positions, 0x61, true};
}

struct Link {
    std::vector<uint8_t> messages, words;
    std::vector<float> soft;

    Link(const Code& code, size_t frames)
        : messages(frames * code.message_bits()), words(frames * code.length())
    {
        std::mt19937 random(frames);
        std::generate(messages.begin(), messages.end(), [&] { return random() & 1; });
        code.encode(messages.data(), frames, words.data());
        for (const uint8_t bit : words)
            soft.push_back((bit ? 1.0F : -1.0F) * (0.5F + static_cast<float>(random() % 1000) / 1000));
    }
};

} // namespace

TEST(Polar, ListsOfAnySizeDecode)
{
    on_every_target([] {
        for (const int length : {32, 1024})
            for (const int list_size : {1, 5, 16, 17, 128}) {
                const Code code = make_code(length);
                Link link(code, 2);
                link.soft.back() = NAN;
                std::vector<uint8_t> bits(link.messages.size());
                std::vector<int32_t> ranks(2);
                ListDecoder(Framing(code), list_size, true)
                    .decode(link.soft.data(), 2, bits.data(), ranks.data());
                EXPECT_EQ(bits, link.messages);
                EXPECT_EQ(ranks, std::vector<int32_t>(2, 1));
            }
    });
}

TEST(Polar, DecodesAnyNumberOfFrames)
{
    on_every_target([] {
        for (const int length : {32, 1024})
            for (const size_t frames : {0, 1, 4, 5, 16, 17, 65}) {
                const Code code = make_code(length);
                Link link(code, frames);
                if (frames > 0)
                    link.soft.back() = NAN;
                std::vector<uint8_t> bits(link.messages.size()), crc_ok(frames);
                std::vector<int32_t> iterations(frames);
                std::vector<float> soft(bits.size()), word(link.soft.size());
                Decoder(code, 3, {}, true)
                    .decode(link.soft.data(), frames,
                            {bits.data(), crc_ok.data(), iterations.data(), soft.data(), word.data()});
                EXPECT_EQ(bits, link.messages);
                EXPECT_EQ(crc_ok, std::vector<uint8_t>(frames, 1));
            }
    });
}

TEST(Polar, UnusedLanesAddNothingToTheGradient)
{
    on_every_target([] {
        const Code code = make_code(32);
        const Decoder decoder(code, 2, std::vector<float>(2 * 2 * 5 * 32, 0.7F), false);
        const size_t frames = 17;
        const Link link(code, frames);
        for (const Loss loss : {Loss::cross_entropy, Loss::frozen, Loss::crc, Loss::both}) {
            std::vector<float> losses(frames), by_soft(link.soft.size()), whole(decoder.weights().size());
            decoder.evaluate(loss, link.soft.data(), link.words.data(), frames,
                             {losses.data(), by_soft.data(), whole.data()});
            EXPECT_LT(*std::min_element(whole.begin(), whole.end()), -0.01);
            for (size_t frame = 0; frame < frames; ++frame) {
                std::vector<float> part(whole.size());
                decoder.evaluate(loss, &link.soft[frame * 32], &link.words[frame * 32], 1,
                                 {nullptr, nullptr, part.data()});
                std::transform(whole.begin(), whole.end(), part.begin(), whole.begin(), std::minus<>());
            }
            for (const float rest : whole)
                ASSERT_NEAR(rest, 0, 1e-4);
        }
    });
}

TEST(Polar, EqualizerStaysInsideItsWindow)
{
    const Code code = make_code(32);
    const auto check = [&](const EqualizerSettings& settings, size_t frames) {
        const Link link(code, frames);
        Equalizer equalizer(Decoder(code, 2, {}, false), settings);
        const size_t branches = equalizer.branches();
        std::vector<float> samples((equalizer.history() + link.soft.size() + equalizer.lookahead()) *
                                   branches);
        for (size_t at = 0; at < link.soft.size(); ++at)
            samples[(equalizer.history() + settings.max_delay + at) * branches] = -link.soft[at];
        std::vector<float> soft(link.soft.size());
        const auto report = equalizer.process(samples.data(), frames, soft.data());
        EXPECT_TRUE(std::all_of(soft.begin(), soft.end(), [](float value) { return std::isfinite(value); }));
        EXPECT_TRUE(report.locked || frames == 1);
    };
    on_every_target([&] {
        for (const int taps : {1, 2, Equalizer::max_taps})
            for (const int max_delay : {0, 31})
                for (const size_t frames : {1, 17})
                    check({taps, taps == 2, Loss::both, max_delay, 1, true}, frames);
    });
}

// SPDX-License-Identifier: GPL-3.0-or-later
// Drives the kernels over edge sizes on buffers of the exact size, so that the sanitizers see any overrun.
#include "every_target.h"

#include "core/tailbiting/decoder.h"
#include "core/trellis/bcjr.h"
#include "core/trellis/code_decoder.h"
#include "core/trellis/frame_viterbi.h"
#include "core/trellis/turbo.h"

#include <algorithm>
#include <random>

namespace {

using namespace gr::deeptrellis;
using namespace gr::deeptrellis::trellis;

std::vector<uint8_t> random_symbols(size_t count, int alphabet)
{
    std::mt19937 random(count);
    std::vector<uint8_t> symbols(count);
    for (uint8_t& symbol : symbols)
        symbol = random() % alphabet;
    return symbols;
}

/// Costs that favour the outputs of these inputs by far.
std::vector<float> costs_for(const Trellis& trellis, const std::vector<uint8_t>& inputs)
{
    std::vector<int32_t> outputs(inputs.size());
    trellis.encode(inputs.data(), inputs.size(), 0, outputs.data());
    std::vector<float> costs(inputs.size() * trellis.outputs(), 9);
    for (size_t step = 0; step < inputs.size(); ++step)
        costs[step * trellis.outputs() + outputs[step]] = 0;
    return costs;
}

/// Every branch has its own output. With shift, it is an ISI trellis, and otherwise an irregular one.
Trellis labelled(int states, int inputs, bool shift)
{
    std::vector<int> next_state;
    std::vector<int> output;
    for (int state = 0; state < states; ++state) {
        for (int input = 0; input < inputs; ++input) {
            output.push_back(input * states + state);
            next_state.push_back(shift ? output.back() / inputs : (state * state + input) % states);
        }
    }
    return {inputs, inputs * states, next_state, output};
}

std::vector<Trellis> shapes()
{
    return {labelled(1, 2, true),
            labelled(8, 2, true),
            labelled(64, 2, true),
            labelled(27, 3, true),
            labelled(19, 2, false),
            Trellis::convolutional({5, 7}, 3),
            Trellis::convolutional({0133, 0171, 0165}, 7),
            Trellis::convolutional({0561, 0753}, 9)};
}

} // namespace

TEST(Trellis, ViterbiAndItsListFindTheFavouredPath)
{
    on_every_target([] {
        for (const Trellis& trellis : shapes()) {
            Viterbi search(trellis);
            ListViterbi lists(trellis);
            ViterbiStream stream(trellis, 3, true);
            for (const size_t steps : {1, 2, 15, 63, 64, 65, 67, 130}) {
                const auto sent = random_symbols(steps, trellis.inputs());
                const auto costs = costs_for(trellis, sent);
                std::vector<uint8_t> found(steps);
                search.decode(costs.data(), steps, 0, any_state, found.data());
                EXPECT_EQ(found, sent);
                // On every target, one of these counts leaves some lanes idle.
                for (const size_t frames : {7, 13}) {
                    std::vector<float> many(frames * costs.size());
                    std::copy(costs.begin(), costs.end(), &many[(frames - 1) * costs.size()]);
                    std::vector<uint8_t> all(frames * steps);
                    FrameViterbi(trellis).decode(many.data(), frames, steps, 0, any_state, all.data());
                    EXPECT_TRUE(std::equal(sent.begin(), sent.end(), &all[(frames - 1) * steps]));
                }
                PathList& list = lists.search(costs.data(), steps, 0, any_state, 2);
                ASSERT_EQ(list.next_cost(), 0);
                list.next(found.data());
                EXPECT_EQ(found, sent);
                ASSERT_EQ(list.next_cost(), 9);
                list.next(found.data());
                EXPECT_NE(found, sent);
                found.clear();
                stream.reset(0);
                stream.push(costs.data(), steps, found);
                stream.finish(any_state, found);
                EXPECT_EQ(found, sent);
            }
        }
    });
}

TEST(Trellis, BcjrFindsTheFavouredInputsInAnyBatch)
{
    on_every_target([] {
        for (const Trellis& trellis : shapes()) {
            for (const auto& [frames, steps] : {std::pair{1, 1}, {17, 3}, {3, 65}, {1, 529}}) {
                const auto sent = random_symbols(steps, trellis.inputs());
                const auto one = costs_for(trellis, sent);
                std::vector<float> costs(frames * one.size());
                for (int frame = 0; frame < frames; ++frame)
                    std::copy(one.begin(), one.end(), &costs[frame * one.size()]);
                const std::vector<float> priors(frames * steps * trellis.inputs(), 1);
                Bcjr search(trellis, {Report::inputs_then_outputs, frames == 3});
                std::vector<float> results(frames * steps * search.width());
                search.run(costs.data(), priors.data(), frames, steps, 0, any_state, results.data());
                for (int step = 0; step < frames * steps; ++step)
                    ASSERT_NEAR(results[step * search.width() + sent[step % steps]], 0, 0.01);
            }
        }
    });
}

TEST(Trellis, CodeDecoderTakesAnyLengthAtFullLevel)
{
    on_every_target([] {
        for (const auto& [polynomials, length] :
             {std::pair{std::vector{023, 035}, 5}, {{0133, 0171}, 7}, {{0765, 0671, 0513, 0473}, 9}}) {
            const Trellis code = Trellis::convolutional(polynomials, length);
            CodeDecoder decoder(code);
            for (const size_t steps : {1, 17, 287, 288, 289, 2080, 2081}) {
                const auto sent = random_symbols(steps, 2);
                std::vector<int32_t> outputs(steps);
                code.encode(sent.data(), steps, 0, outputs.data());
                std::vector<float> soft(steps * polynomials.size());
                for (size_t at = 0, rate = polynomials.size(); at < soft.size(); ++at)
                    soft[at] = outputs[at / rate] >> (rate - 1 - at % rate) & 1 ? 1 : -1;
                std::vector<uint8_t> found(steps);
                decoder.decode(soft.data(), steps, 0, 0, any_state, found.data());
                EXPECT_EQ(found, sent);
            }
        }
    });
}

TEST(Trellis, TurboEqualizerUndoesItsTransmitter)
{
    on_every_target([] {
        const TurboLink link(labelled(4, 4, true), Trellis::convolutional({5, 7, 3}, 3), 9, {}, {0}, {3, 1});
        const auto message = random_symbols(9, 2);
        std::vector<uint8_t> symbols(link.steps());
        link.encode(message.data(), symbols.data());
        std::vector<float> soft(9);
        TurboEqualizer(link, 2, false)
            .decode(costs_for(link.channel(), symbols).data(), 1, false, soft.data());
        for (size_t bit = 0; bit < 9; ++bit)
            EXPECT_EQ(soft[bit] > 0, message[bit]);
    });
}

TEST(Tailbiting, EveryMethodTakesTheShortestAndLargestCodes)
{
    on_every_target([] {
        for (const tailbiting_code& code : {tailbiting_code{}, tailbiting_code{1, {5, 7, 7}, 3, 3, 3},
                                            tailbiting_code{20, {0561, 0753}, 9}}) {
            for (int method = 0; method < 7; ++method) {
                tailbiting_search search;
                search.method = static_cast<tailbiting_search::method_type>(method);
                search.experts = 2;
                tailbiting::Decoder decoder(code, search);
                const auto message = random_symbols(code.message_bits, 2);
                std::vector<uint8_t> coded(decoder.code().coded_bits());
                decoder.code().encode(message.data(), coded.data());
                std::vector<float> soft(coded.size());
                std::transform(coded.begin(), coded.end(), soft.begin(), [](int bit) { return 8 * bit - 4; });
                std::vector<uint8_t> word(decoder.code().word_bits());
                EXPECT_TRUE(decoder.decode(soft.data(), word.data()).crc_ok);
                EXPECT_TRUE(std::equal(message.begin(), message.end(), word.begin()));

                std::mt19937 random(method);
                std::generate(soft.begin(), soft.end(),
                              [&] { return std::normal_distribution<float>()(random); });
                EXPECT_LE(decoder.decode(soft.data(), word.data()).runs,
                          decoder.code().trellis().states() + 9);
            }
        }
    });
}

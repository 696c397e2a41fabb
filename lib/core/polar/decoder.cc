// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/polar/decoder.h"
#include "core/require.h"

#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/polar/decoder.cc"
#include <hwy/foreach_target.h>

#include "core/polar/graph-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::polar::HWY_NAMESPACE {

/// Decodes up to one vector of frames at a time.
///
/// One iteration's sweep towards u and the next one's sweep back are done together, depth first. That gives
/// the same messages as whole sweeps, but those towards u need only a stack, and the work stays in the first
/// cache.
template <class D>
class Batch {
public:
    Batch(const Decoder& decoder, const Decoded& out)
        : d_decoder(decoder), d_code(decoder.code()), d_out(out), d_stages(d_code.stages()),
          d_nodes(d_code.length()), d_left(3, d_nodes, lanes), d_stack(1, 2 * d_nodes, lanes),
          d_right(2 * d_stages - 1, d_nodes, lanes)
    {
        // The first sweep towards the channel meets no message from it, so it is the same for all frames.
        load_priors(d_code, lanes, first_right(0));
        d_left.clear(0, 1);
        for (int stage = 0; stage + 1 < d_stages; ++stage)
            pass_stage(d, d_nodes, stage, weights(0, true, stage), first_right(stage), d_left[0],
                       first_right(stage + 1));
        for (int layer = 1; layer < d_stages; ++layer)
            std::copy_n(first_right(layer), d_nodes * lanes, right(layer));
    }

    void decode(const float* soft, size_t first, size_t count)
    {
        load_channel(d, d_code, soft + first * d_nodes, count, channel());
        // Each iteration gives a wrong frame another chance at a short CRC, so one must pass twice running.
        const int passes_needed = d_code.crc_bits() < 16 ? 2 : 1;
        std::array<int, lanes> passes{};
        std::array<bool, lanes> finished{};
        size_t running = count;
        for (int iteration = 0; running > 0; ++iteration) {
            const bool last = iteration + 1 == d_decoder.iterations();
            const bool deciding = last || d_decoder.early_stop();
            iterate(iteration, deciding, last);
            if (!deciding)
                continue;
            const auto passed = check_crc();
            for (size_t lane = 0; lane < count; ++lane) {
                passes[lane] = passed[lane] > 0 ? passes[lane] + 1 : 0;
                if (finished[lane] || !(last || passes[lane] >= passes_needed))
                    continue;
                write(lane, first + lane, passed[lane] > 0, iteration + 1);
                finished[lane] = true;
                --running;
            }
        }
    }

private:
    static constexpr D d{};
    static constexpr size_t lanes = hn::MaxLanes(D{});

    float* beliefs() const { return d_left[0]; }
    float* channel() const { return d_left[1]; }
    float* extrinsic() const { return d_left[2]; }
    float* first_right(int layer) const { return d_right[layer]; }
    float* right(int layer) const { return d_right[layer == 0 ? 0 : d_stages + layer - 1]; }

    /// The messages towards u in a layer, from a node on. Inner layers hold only the block being visited.
    float* left(int layer, size_t node) const
    {
        if (layer == 0 || layer == d_stages)
            return (layer == 0 ? beliefs() : channel()) + node * lanes;
        const size_t block = size_t{2} << layer;
        return d_stack[0] + (block + (node & (block - 1))) * lanes;
    }

    const float* weights(int iteration, bool towards_channel, int stage) const
    {
        return d_decoder.weights().data() + d_decoder.weight_index(iteration, towards_channel, stage);
    }

    const float* previous(int layer, bool is_first) const
    {
        return is_first ? first_right(layer) : right(layer);
    }

    /// A step of the schedule with its addresses worked out, which takes as long as a small block itself.
    struct Pass {
        size_t span;
        bool towards_channel;
        ptrdiff_t weights; ///< from the start of an iteration's set
        const float *along, *against;
        float* out;
    };

    const std::vector<Pass>& passes(bool is_first, bool deciding, bool last)
    {
        std::vector<Pass>& result = d_passes[is_first][deciding + last];
        const auto& steps = d_decoder.schedule(deciding, last);
        result.reserve(steps.size());
        while (result.size() < steps.size()) {
            const auto [stage, node, towards_channel] = steps[result.size()];
            const size_t span = size_t{1} << stage;
            const size_t at = node * lanes;
            const ptrdiff_t offset = weights(0, towards_channel, stage) + node - weights(0, false, 0);
            result.push_back(towards_channel ? Pass{span, true, offset, right(stage) + at,
                                                    left(stage + 1, node), right(stage + 1) + at}
                                             : Pass{span, false, offset, left(stage + 1, node),
                                                    previous(stage, is_first) + at, left(stage, node)});
        }
        return result;
    }

    void iterate(int iteration, bool deciding, bool last)
    {
        if (deciding && d_out.codeword_soft)
            pass_stage(d, d_nodes, d_stages - 1, weights(iteration, true, d_stages - 1),
                       previous(d_stages - 1, iteration == 0), channel(), extrinsic());
        // The sweep towards the channel belongs to the next iteration.
        const float* sets[] = {weights(iteration, false, 0), weights(iteration + !last, false, 0)};
        for (const Pass& pass : passes(iteration == 0, deciding, last))
            pass_block(d, pass.span, sets[pass.towards_channel] + pass.weights, pass.along, pass.against,
                       pass.out);
    }

    /// The least soft syndrome of each lane: positive if every check holds and no bit is undecided.
    std::array<float, lanes> check_crc() const
    {
        auto least = hn::Set(d, certain);
        for (const int position : d_code.info_positions())
            least = hn::Min(least, hn::Abs(hn::Load(d, beliefs() + position * lanes)));
        uint32_t odd = d_code.odd_checks();
        for (const auto& check : d_code.crc_checks()) {
            auto parity = odd & 1 ? hn::SignBit(d) : hn::Zero(d);
            odd >>= 1;
            for (const int position : check)
                parity = hn::Xor(parity, hn::Load(d, beliefs() + position * lanes));
            least = hn::Min(least, hn::CopySign(least, parity));
        }
        std::array<float, lanes> result{};
        hn::StoreU(least, d, result.data());
        return result;
    }

    void write(size_t lane, size_t frame, bool passed, int iterations) const
    {
        const size_t payload = d_code.message_bits();
        const int* positions = d_code.word_positions().data();
        const float* own = beliefs() + lane;
        if (uint8_t* bits = d_out.bits)
            for (size_t bit = 0; bit < payload; ++bit)
                bits[frame * payload + bit] = own[positions[bit] * lanes] < 0;
        if (d_out.soft)
            for (size_t bit = 0; bit < payload; ++bit)
                d_out.soft[frame * payload + bit] = -own[positions[bit] * lanes];
        if (d_out.codeword_soft)
            for (size_t node = 0; node < d_nodes; ++node)
                d_out.codeword_soft[frame * d_nodes + d_code.sent_at()[node]] =
                    -(channel()[node * lanes + lane] + extrinsic()[node * lanes + lane]);
        if (d_out.crc_ok)
            d_out.crc_ok[frame] = passed;
        if (d_out.iterations)
            d_out.iterations[frame] = iterations;
    }

    const Decoder& d_decoder;
    const Code& d_code;
    const Decoded& d_out;
    int d_stages;
    size_t d_nodes;
    Layers d_left;
    Layers d_stack;
    Layers d_right;
    std::vector<Pass> d_passes[2][3];
};

template <class D>
void decode_with(D d, const Decoder& decoder, const float* soft, size_t frames, const Decoded& out)
{
    constexpr size_t cache_line_floats = 16;
    const size_t nodes = decoder.code().length();
    Batch<D> batch(decoder, out);
    for (size_t first = 0; first < frames; first += hn::Lanes(d)) {
        // A batch is read across its frames, an order that the processor does not foresee.
        const size_t next = first + hn::Lanes(d), end = std::min(next + hn::Lanes(d), frames);
        for (size_t at = next * nodes; at < end * nodes; at += cache_line_floats)
            __builtin_prefetch(soft + at, 0, 2);
        batch.decode(soft, first, std::min(hn::Lanes(d), frames - first));
    }
}

void decode_frames(const Decoder& decoder, const float* soft, size_t frames, const Decoded& out)
{
    // A lone frame, as from a PDU, is done sooner in narrow vectors, whose layers stay in the first cache.
    if (frames <= 4) // NOLINT(bugprone-branch-clone): the same on targets of four lanes or fewer
        decode_with(hn::CappedTag<float, 4>(), decoder, soft, frames, out);
    else
        decode_with(hn::ScalableTag<float>(), decoder, soft, frames, out);
}

} // namespace gr::deeptrellis::polar::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::polar {

HWY_EXPORT(decode_frames);

namespace {

/// Leaves out the blocks whose messages to the channel never change: those that are all frozen, and those
/// that are all information, unless their bits are being decided.
void plan(const Code& code, int stage, int node, bool deciding, bool last, std::vector<Decoder::Step>& steps)
{
    if (stage < 0)
        return;
    const auto& positions = code.info_positions();
    const int block = 2 << stage;
    const auto information = std::lower_bound(positions.begin(), positions.end(), node + block) -
                             std::lower_bound(positions.begin(), positions.end(), node);
    const bool mixed = information < block;
    if (information == 0 || !(mixed || deciding))
        return;
    steps.push_back({stage, node, false});
    const size_t before = steps.size();
    plan(code, stage - 1, node, deciding, last, steps);
    plan(code, stage - 1, node + block / 2, deciding, last, steps);
    if (steps.size() == before && !deciding)
        steps.pop_back();
    if (mixed && !last && stage + 1 < code.stages())
        steps.push_back({stage, node, true});
}

} // namespace

Decoder::Decoder(Code code, int iterations, std::vector<float> weights, bool early_stop)
    : d_code(std::move(code)), d_iterations(iterations), d_weights(std::move(weights)),
      d_early_stop(early_stop)
{
    require(iterations >= 1 && iterations <= max_iterations, "iterations must be from 1 to ", max_iterations,
            ", not ", iterations);
    require(!early_stop || d_code.crc_bits() > 0, "early stopping needs a code with a CRC");
    const size_t set_size = size_t{2} * d_code.stages() * d_code.length();
    if (d_weights.empty())
        d_weights.assign(set_size, 1.0F);
    require(d_weights.size() % set_size == 0, "length ", d_code.length(), " takes weights in sets of ",
            set_size, ", not ", d_weights.size());
    const size_t sets = d_weights.size() / set_size;
    d_shared = sets == 1;
    require(d_shared || sets >= static_cast<size_t>(iterations), "the weights are for ", sets,
            " iterations, not ", iterations);
    require(std::all_of(d_weights.begin(), d_weights.end(),
                        [](float weight) { return weight > 0 && weight <= max_weight; }),
            "weights must be above 0 and at most ", max_weight);
    for (size_t kind = 0; kind < d_schedules.size(); ++kind)
        plan(d_code, d_code.stages() - 1, 0, kind >= 1, kind == 2, d_schedules[kind]);
}

void Decoder::decode(const float* soft, size_t frames, const Decoded& out) const
{
    HWY_DYNAMIC_DISPATCH(decode_frames)(*this, soft, frames, out);
}

} // namespace gr::deeptrellis::polar
#endif

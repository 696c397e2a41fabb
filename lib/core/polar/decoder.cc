#include "core/simd.h"

#include "core/polar/decoder.h"
#include "core/require.h"

#include <array>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/polar/decoder.cc"
#include <hwy/foreach_target.h>

#include "core/polar/graph-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::polar::HWY_NAMESPACE {

/// Decodes up to one vector of frames at a time.
template <class D>
class Batch {
public:
    Batch(const Decoder& decoder, const Decoded& out)
        : d_decoder(decoder), d_code(decoder.code()), d_out(out), d_stages(d_code.stages()),
          d_left(d_stages + 1, d_code.length(), lanes), d_right(d_stages + 1, d_code.length(), lanes)
    {
        load_priors(d_code, lanes, d_right[0]);
    }

    void decode(const float* soft, size_t first, size_t count)
    {
        load_channel(d, d_code, soft + first * d_code.length(), count, d_left[d_stages]);
        d_left.clear(1, d_stages - 1);
        std::array<bool, lanes> finished{};
        size_t running = count;
        for (int iteration = 0; running > 0; ++iteration) {
            const bool last = iteration + 1 == d_decoder.iterations();
            const bool deciding = last || d_decoder.early_stop();
            iterate(iteration, deciding);
            if (!deciding)
                continue;
            const auto passed = check_crc();
            for (size_t lane = 0; lane < count; ++lane) {
                if (finished[lane] || !(last || passed[lane] > 0))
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

    /// The outermost layer of each sweep feeds nothing else, so it is made only when it will be read.
    void iterate(int iteration, bool deciding)
    {
        const float* weights = d_decoder.weights().data();
        const int right_stages = deciding && d_out.codeword_soft ? d_stages : d_stages - 1;
        for (int stage = 0; stage < right_stages; ++stage)
            pass_stage(d, d_code.length(), stage, weights + d_decoder.weight_index(iteration, true, stage),
                       d_right[stage], d_left[stage + 1], d_right[stage + 1]);
        for (int stage = d_stages - 1; stage >= (deciding ? 0 : 1); --stage)
            pass_stage(d, d_code.length(), stage, weights + d_decoder.weight_index(iteration, false, stage),
                       d_left[stage + 1], d_right[stage], d_left[stage]);
    }

    /// The least soft syndrome of each lane: positive if every check holds and no bit is undecided.
    std::array<float, lanes> check_crc() const
    {
        auto least = hn::Set(d, certain);
        for (const int position : d_code.info_positions())
            least = hn::Min(least, hn::Abs(hn::Load(d, d_left[0] + position * lanes)));
        for (const auto& check : d_code.crc_checks()) {
            auto parity = hn::Zero(d);
            for (const int position : check)
                parity = hn::Xor(parity, hn::Load(d, d_left[0] + position * lanes));
            least = hn::Min(least, hn::CopySign(least, parity));
        }
        std::array<float, lanes> result{};
        hn::StoreU(least, d, result.data());
        return result;
    }

    void write(size_t lane, size_t frame, bool passed, int iterations) const
    {
        const size_t payload = d_code.message_bits();
        const size_t nodes = d_code.length();
        const int* positions = d_code.info_positions().data();
        const float* beliefs = d_left[0] + lane;
        if (uint8_t* bits = d_out.bits)
            for (size_t bit = 0; bit < payload; ++bit)
                bits[frame * payload + bit] = beliefs[positions[bit] * lanes] < 0;
        if (d_out.soft)
            for (size_t bit = 0; bit < payload; ++bit)
                d_out.soft[frame * payload + bit] = -beliefs[positions[bit] * lanes];
        if (d_out.codeword_soft)
            for (size_t node = 0; node < nodes; ++node)
                d_out.codeword_soft[frame * nodes + d_code.sent_at()[node]] =
                    -(d_left[d_stages][node * lanes + lane] + d_right[d_stages][node * lanes + lane]);
        if (d_out.crc_ok)
            d_out.crc_ok[frame] = passed;
        if (d_out.iterations)
            d_out.iterations[frame] = iterations;
    }

    const Decoder& d_decoder;
    const Code& d_code;
    const Decoded& d_out;
    int d_stages;
    Layers d_left;
    Layers d_right;
};

template <class D>
void decode_with(D d, const Decoder& decoder, const float* soft, size_t frames, const Decoded& out)
{
    Batch<D> batch(decoder, out);
    for (size_t first = 0; first < frames; first += hn::Lanes(d))
        batch.decode(soft, first, std::min(hn::Lanes(d), frames - first));
}

void decode_frames(const Decoder& decoder, const float* soft, size_t frames, const Decoded& out)
{
    // A lone frame, as from a PDU, is done sooner in narrow vectors, whose layers stay in the first cache.
    if (frames <= 4)
        decode_with(hn::CappedTag<float, 4>(), decoder, soft, frames, out);
    else
        decode_with(hn::ScalableTag<float>(), decoder, soft, frames, out);
}

} // namespace gr::deeptrellis::polar::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::polar {

HWY_EXPORT(decode_frames);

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
                        [](float weight) { return std::abs(weight) <= max_weight; }),
            "weights must be numbers from ", -max_weight, " to ", max_weight);
}

void Decoder::decode(const float* soft, size_t frames, const Decoded& out) const
{
    HWY_DYNAMIC_DISPATCH(decode_frames)(*this, soft, frames, out);
}

} // namespace gr::deeptrellis::polar
#endif

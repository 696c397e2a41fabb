// SPDX-License-Identifier: GPL-3.0-or-later
// The losses of Teng and Chen (2020), and back-propagation through the decoder to its input and its weights.
#include "core/simd.h"

#include "core/polar/decoder.h"
#include "core/require.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/polar/gradient.cc"
#include <hwy/foreach_target.h>

#include "core/polar/graph-inl.h"

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::polar::HWY_NAMESPACE {

using D = hn::ScalableTag<float>;
using V = hn::Vec<D>;
constexpr D d;
constexpr size_t lanes = hn::MaxLanes(d);

HWY_INLINE V get(const float* layer, size_t node) { return hn::Load(d, layer + node * lanes); }
HWY_INLINE void put(float* layer, size_t node, V value) { hn::Store(value, d, layer + node * lanes); }
HWY_INLINE void add(float* layer, size_t node, V value)
{
    put(layer, node, hn::Add(get(layer, node), value));
}
HWY_INLINE V times_sign(V value, V sign) { return hn::Xor(value, hn::And(sign, hn::SignBit(d))); }

/// The gradient of min_sum(a, b) all goes to the input of smaller magnitude.
HWY_INLINE void back_min_sum(V a, V b, V gradient, V& to_a, V& to_b)
{
    const auto b_smaller = hn::Lt(hn::Abs(b), hn::Abs(a));
    to_a = hn::IfThenZeroElse(b_smaller, times_sign(gradient, b));
    to_b = hn::IfThenElseZero(b_smaller, times_sign(gradient, a));
}

/// A layer of messages, and the gradient of the loss with respect to it.
struct Traced {
    const float* values;
    float* gradient;
};

/// Undoes pass_stage. It leaves out_gradient zero, ready for the previous iteration's messages there.
void back_stage(size_t nodes, int stage, const float* weights, Traced along, Traced against,
                float* out_gradient, float* weight_gradient)
{
    const size_t span = size_t{1} << stage;
    for (size_t pair = 0; pair < nodes / 2; ++pair) {
        const size_t top = pair + (pair & ~(span - 1));
        const size_t bottom = top + span;
        const V upper = get(along.values, top);
        const V opposite = get(against.values, top);
        const V sum = hn::Add(get(along.values, bottom), get(against.values, bottom));
        const V from_top = get(out_gradient, top);
        const V from_bottom = get(out_gradient, bottom);
        put(out_gradient, top, hn::Zero(d));
        put(out_gradient, bottom, hn::Zero(d));

        V upper_by_top, to_sum, upper_by_bottom, to_opposite;
        back_min_sum(upper, sum, hn::Mul(hn::Set(d, weights[top]), from_top), upper_by_top, to_sum);
        back_min_sum(upper, opposite, hn::Mul(hn::Set(d, weights[bottom]), from_bottom), upper_by_bottom,
                     to_opposite);
        add(along.gradient, top, hn::Add(upper_by_top, upper_by_bottom));
        add(along.gradient, bottom, hn::Add(to_sum, from_bottom));
        add(against.gradient, top, to_opposite);
        add(against.gradient, bottom, to_sum);
        if (weight_gradient) {
            add(weight_gradient, top, hn::Mul(from_top, min_sum(upper, sum)));
            add(weight_gradient, bottom, hn::Mul(from_bottom, min_sum(upper, opposite)));
        }
    }
}

/// scale times the mean hinge loss of the soft syndromes (eqs. 9 and 10). Adds to gradient, unless it is
/// null. `odd` is as Code::odd_checks().
V syndrome_loss(const Checks& checks, uint32_t odd, const float* beliefs, V scale, float* gradient)
{
    const V one = hn::Set(d, 1.0F);
    scale = hn::Div(scale, hn::Set(d, static_cast<float>(checks.size())));
    V total = hn::Zero(d);
    for (const auto& check : checks) {
        V least = hn::Set(d, certain);
        V parity = odd & 1 ? hn::SignBit(d) : hn::Zero(d);
        odd >>= 1;
        for (const int node : check) {
            least = hn::Min(least, hn::Abs(get(beliefs, node)));
            parity = hn::Xor(parity, get(beliefs, node));
        }
        const V shortfall = hn::Sub(one, times_sign(least, parity));
        const auto active = hn::Gt(shortfall, hn::Zero(d));
        total = hn::Add(total, hn::IfThenElseZero(active, shortfall));
        if (!gradient || hn::AllFalse(d, active))
            continue;
        V unplaced = hn::IfThenElseZero(active, times_sign(hn::Neg(scale), parity));
        for (const int node : check) {
            const V belief = get(beliefs, node);
            const auto weakest = hn::Eq(hn::Abs(belief), least);
            add(gradient, node, hn::IfThenElseZero(weakest, times_sign(unplaced, belief)));
            unplaced = hn::IfThenZeroElse(weakest, unplaced);
        }
    }
    return hn::Mul(total, scale);
}

/// signs holds +1 for a 0 bit and -1 for a 1 bit.
V cross_entropy(const Code& code, const float* beliefs, const float* signs, V scale, float* gradient)
{
    const V one = hn::Set(d, 1.0F);
    scale = hn::Div(scale, hn::Set(d, static_cast<float>(code.info_bits())));
    V total = hn::Zero(d);
    for (const int node : code.info_positions()) {
        const V margin = times_sign(get(beliefs, node), get(signs, node));
        // The floor keeps the gradients clear of denormal numbers, which are slow.
        const V odds = hn::Exp(d, hn::Max(hn::Neg(hn::Abs(margin)), hn::Set(d, -30.0F)));
        total = hn::Add(total, hn::Sub(hn::Log1p(d, odds), hn::Min(margin, hn::Zero(d))));
        const V wrong = hn::Div(hn::IfThenElse(hn::Lt(margin, hn::Zero(d)), one, odds), hn::Add(one, odds));
        if (gradient)
            add(gradient, node, times_sign(hn::Neg(hn::Mul(wrong, scale)), get(signs, node)));
    }
    return hn::Mul(total, scale);
}

/// Runs the decoder on one vector of frames at a time, keeping every iteration's messages.
class Tape {
public:
    Tape(const Decoder& decoder, Loss loss, const Evaluation& out)
        : d_decoder(decoder), d_code(decoder.code()), d_loss(loss), d_out(out), d_nodes(d_code.length()),
          d_stages(d_code.stages()), d_backward(out.soft_gradient || out.weight_gradient),
          d_messages(size_t{2} * d_stages * (d_backward ? decoder.iterations() : 1), d_nodes, lanes),
          d_fixed(fixed_layers, d_nodes, lanes), d_left_gradient(d_stages + 1, d_nodes, lanes),
          d_right_gradient(d_stages + 1, d_nodes, lanes),
          d_weight_gradient(1, out.weight_gradient ? decoder.weights().size() : 0, lanes)
    {
        d_fixed.clear(0, fixed_layers);
        d_weight_gradient.clear(0, 1);
        load_priors(d_code, lanes, d_fixed[priors]);
    }

    void evaluate(const float* soft, const uint8_t* words, size_t first, size_t count)
    {
        load_channel(d, d_code, soft + first * d_nodes, count, d_fixed[channel]);
        if (d_loss == Loss::cross_entropy)
            load_labels(words + first * d_nodes, count);
        const V in_use = hn::IfThenElseZero(hn::FirstN(d, count), hn::Set(d, 1.0F));
        V total = hn::Zero(d);
        for (int iteration = 0; iteration < d_decoder.iterations(); ++iteration) {
            forward(iteration);
            if (!d_backward)
                total = hn::Add(total, loss_at(iteration, in_use));
        }
        if (d_backward) {
            d_left_gradient.clear(0, d_stages + 1);
            d_right_gradient.clear(0, d_stages + 1);
            for (int iteration = d_decoder.iterations() - 1; iteration >= 0; --iteration) {
                total = hn::Add(total, loss_at(iteration, in_use));
                backward(iteration);
            }
        }
        put(d_fixed[scratch], 0, total);
        if (d_out.losses)
            std::copy_n(d_fixed[scratch], count, d_out.losses + first);
        if (d_out.soft_gradient)
            for (size_t node = 0; node < d_nodes; ++node)
                for (size_t lane = 0; lane < count; ++lane)
                    d_out.soft_gradient[(first + lane) * d_nodes + d_code.sent_at()[node]] =
                        -d_left_gradient[d_stages][node * lanes + lane];
    }

    void write_weight_gradient() const
    {
        for (size_t weight = 0; weight < d_decoder.weights().size(); ++weight)
            d_out.weight_gradient[weight] = hn::GetLane(hn::SumOfLanes(d, get(d_weight_gradient[0], weight)));
    }

private:
    enum Fixed { priors, channel, zeros, labels, scratch, fixed_layers };

    float* message(int iteration, int layer) const
    {
        return d_messages[(d_backward ? 2 * d_stages * iteration : 0) + layer];
    }
    float* left(int iteration, int layer) const
    {
        return layer == d_stages ? d_fixed[channel]
               : iteration < 0   ? d_fixed[zeros]
                                 : message(iteration, layer);
    }
    float* right(int iteration, int layer) const
    {
        return layer == 0 ? d_fixed[priors] : message(iteration, d_stages + layer - 1);
    }

    bool reads_codeword() const { return d_loss == Loss::frozen || d_loss == Loss::both; }
    int right_stages() const { return reads_codeword() ? d_stages : d_stages - 1; }

    /// Turns the codewords into the signs of u: the transform is its own inverse.
    void load_labels(const uint8_t* words, size_t count) const
    {
        float* signs = d_fixed[labels];
        for (size_t node = 0; node < d_nodes; ++node)
            for (size_t lane = 0; lane < count; ++lane)
                signs[node * lanes + lane] =
                    1.0F - 2.0F * (words[lane * d_nodes + d_code.sent_at()[node]] & 1);
        for (size_t span = 1; span < d_nodes; span *= 2)
            for (size_t top = 0; top < d_nodes; top = (top + span + 1) & ~span)
                put(signs, top, times_sign(get(signs, top), get(signs, top + span)));
    }

    void forward(int iteration) const
    {
        const float* weights = d_decoder.weights().data();
        for (int stage = 0; stage < right_stages(); ++stage)
            pass_stage(d, d_nodes, stage, weights + d_decoder.weight_index(iteration, true, stage),
                       right(iteration, stage), left(iteration - 1, stage + 1), right(iteration, stage + 1));
        for (int stage = d_stages - 1; stage >= 0; --stage)
            pass_stage(d, d_nodes, stage, weights + d_decoder.weight_index(iteration, false, stage),
                       left(iteration, stage + 1), right(iteration, stage), left(iteration, stage));
    }

    void backward(int iteration) const
    {
        const auto undo = [&](bool towards_channel, int stage, Traced along, Traced against, float* out) {
            const size_t index = d_decoder.weight_index(iteration, towards_channel, stage);
            back_stage(d_nodes, stage, d_decoder.weights().data() + index, along, against, out,
                       d_out.weight_gradient ? d_weight_gradient[0] + index * lanes : nullptr);
        };
        for (int stage = 0; stage < d_stages; ++stage)
            undo(false, stage, {left(iteration, stage + 1), d_left_gradient[stage + 1]},
                 {right(iteration, stage), d_right_gradient[stage]}, d_left_gradient[stage]);
        for (int stage = right_stages() - 1; stage >= 0; --stage)
            undo(true, stage, {right(iteration, stage), d_right_gradient[stage]},
                 {left(iteration - 1, stage + 1), d_left_gradient[stage + 1]}, d_right_gradient[stage + 1]);
    }

    /// One iteration's share of the loss. On the way back it also seeds the gradients.
    V loss_at(int iteration, V in_use) const
    {
        float* u_gradient = d_backward ? d_left_gradient[0] : nullptr;
        if (d_loss == Loss::cross_entropy)
            return iteration + 1 == d_decoder.iterations()
                       ? cross_entropy(d_code, left(iteration, 0), d_fixed[labels], in_use, u_gradient)
                       : hn::Zero(d);

        const V share = hn::Div(in_use, hn::Set(d, static_cast<float>(d_decoder.iterations())));
        V total = hn::Zero(d);
        if (d_loss != Loss::frozen)
            total = syndrome_loss(d_code.crc_checks(), d_code.odd_checks(), left(iteration, 0), share,
                                  u_gradient);
        if (reads_codeword()) {
            float* beliefs = d_fixed[scratch];
            float* gradient = d_backward ? d_right_gradient[d_stages] : nullptr;
            for (size_t node = 0; node < d_nodes; ++node)
                put(beliefs, node,
                    hn::Add(get(d_fixed[channel], node), get(right(iteration, d_stages), node)));
            total = hn::Add(total, syndrome_loss(d_code.frozen_checks(), 0, beliefs, share, gradient));
            for (size_t node = 0; gradient && node < d_nodes; ++node)
                add(d_left_gradient[d_stages], node, get(gradient, node));
        }
        return total;
    }

    const Decoder& d_decoder;
    const Code& d_code;
    Loss d_loss;
    const Evaluation& d_out;
    size_t d_nodes;
    int d_stages;
    bool d_backward;
    Layers d_messages;
    Layers d_fixed;
    Layers d_left_gradient;
    Layers d_right_gradient;
    Layers d_weight_gradient;
};

void evaluate_frames(const Decoder& decoder, Loss loss, const float* soft, const uint8_t* words,
                     size_t frames, const Evaluation& out)
{
    Tape tape(decoder, loss, out);
    for (size_t first = 0; first < frames; first += lanes)
        tape.evaluate(soft, words, first, std::min(lanes, frames - first));
    if (out.weight_gradient)
        tape.write_weight_gradient();
}

} // namespace gr::deeptrellis::polar::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::polar {

HWY_EXPORT(evaluate_frames);

void Decoder::require_evaluable(Loss loss) const
{
    require(d_iterations <= max_evaluated_iterations, "learning takes at most ", max_evaluated_iterations,
            " iterations, not ", d_iterations);
    require((loss != Loss::crc && loss != Loss::both) || d_code.crc_bits() > 0,
            "the CRC syndrome loss needs a code with a CRC");
    require((loss != Loss::frozen && loss != Loss::both) || !d_code.frozen_checks().empty(),
            "the frozen-bit syndrome loss needs a code with frozen bits");
}

void Decoder::evaluate(Loss loss, const float* soft, const uint8_t* words, size_t frames,
                       const Evaluation& out) const
{
    require_evaluable(loss);
    require(loss != Loss::cross_entropy || words != nullptr, "the cross-entropy needs the codewords sent");
    HWY_DYNAMIC_DISPATCH(evaluate_frames)(*this, loss, soft, words, frames, out);
}

} // namespace gr::deeptrellis::polar
#endif

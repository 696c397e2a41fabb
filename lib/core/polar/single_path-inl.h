// SPDX-License-Identifier: GPL-3.0-or-later
// Successive cancellation with one path. Compiled once for each target.
#if defined(DEEPTRELLIS_POLAR_SINGLE_PATH_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DEEPTRELLIS_POLAR_SINGLE_PATH_INL_H
#undef DEEPTRELLIS_POLAR_SINGLE_PATH_INL_H
#else
#define DEEPTRELLIS_POLAR_SINGLE_PATH_INL_H
#endif

#include "core/polar/graph-inl.h"
#include "core/polar/list_decoder.h"

#include <array>
#include <cmath>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::polar::HWY_NAMESPACE {

/// Has a node's soft values across the lanes, and decides in one step each node that is frozen, open, a
/// repetition or a single parity check (Sarkis et al., "Fast polar decoders", 2014). It takes 5G's
/// parity-check bits for information, and leaves them to the syndrome.
///
/// It also notes what the choices that it passed over would have cost, which says whether a list could
/// differ.
class SinglePath {
public:
    explicit SinglePath(const ListDecoder& decoder)
        : decoder_(decoder), code_(decoder.framing().code()), nodes_(decoder.nodes().data())
    {
    }

    /// From ln P(0)/P(1) to the codeword, in rows of 32 bits with the first highest. Returns its syndrome.
    uint32_t decode(const float* channel, uint32_t* word)
    {
        cost_ = 0;
        rival_cost_ = closest_ = INFINITY;
        enter<Code::max_stages>(channel);

        const Tag<Code::max_stages> d;
        const hn::RebindToSigned<decltype(d)> di;
        const auto* columns = reinterpret_cast<const int32_t*>(decoder_.columns(code_.stages()));
        auto checks = hn::Zero(di);
        for (size_t at = 0, length = code_.length(); at < length; ++word) {
            uint32_t row = 0;
            for (const size_t end = at + 32; at < end; at += hn::Lanes(d)) {
                const auto ones = hn::BroadcastSignBit(hn::BitCast(di, hn::Load(d, &signs_[at])));
                checks = hn::Xor(checks, hn::And(ones, hn::LoadU(di, columns + at)));
                uint8_t bits[8];
                hn::StoreMaskBits(di, hn::MaskFromVec(hn::Reverse(di, ones)), bits);
                row = row << hn::Lanes(d) | bits[0];
            }
            *word = row;
        }
        HWY_ALIGN int32_t parts[hn::MaxLanes(di)];
        hn::Store(checks, di, parts);
        uint32_t syndrome = code_.odd_checks();
        for (const int32_t part : parts)
            syndrome ^= part;
        return syndrome;
    }

    /// Whether the word is certainly the likeliest, so that any list would rank it first. A path's cost only
    /// grows, and every other word leaves this one's path at some decision.
    bool is_likeliest() const { return cost_ < rival_cost_; }

    /// Whether every decision was clear. A wrong word nearly always has a close one, at its first error or
    /// after it. The unit is the mean size of the soft bits that the word contradicts, which is near 1 in
    /// ln P(0)/P(1) at any useful SNR.
    bool was_clear(const float* channel) const
    {
        constexpr float kClearUnits = 2;
        const Tag<Code::max_stages> d;
        auto against = hn::Zero(d);
        size_t count = 0;
        for (size_t at = 0, length = code_.length(); at < length; at += hn::Lanes(d)) {
            const auto agreement = hn::Xor(hn::Load(d, channel + at), hn::Load(d, &signs_[at]));
            against = hn::Sub(against, hn::Min(agreement, hn::Zero(d)));
            count += hn::CountTrue(d, hn::Lt(agreement, hn::Zero(d)));
        }
        return closest_ * static_cast<float>(count) > kClearUnits * sum(d, against);
    }

private:
    using Node = ListDecoder::Node;

    /// For a node of 2^kStage bits. Most are too small for wider vectors.
    template <int kStage>
    using Tag = hn::CappedTag<float, (1 << std::min(kStage, 3))>;

    template <class D>
    static HWY_INLINE float sum(D d, hn::Vec<D> values)
    {
        return hn::GetLane(hn::SumOfLanes(d, values));
    }

    template <class D>
    static HWY_INLINE float least(D d, hn::Vec<D> values)
    {
        return hn::GetLane(hn::MinOfLanes(d, values));
    }

    template <int kStage>
    void enter(const float* channel)
    {
        if (code_.stages() == kStage)
            visit<kStage>(1, channel, signs_.data());
        else if constexpr (1 << kStage > Code::min_length)
            enter<kStage - 1>(channel);
    }

    /// Leaves the node's codeword in the sign bits of `signs`.
    template <int kStage>
    HWY_NOINLINE void visit(size_t node, const float* soft, float* signs)
    {
        const Node kind = nodes_[node];
        if (kind < Node::kMixed)
            return repeat<kStage>(kind >= Node::kFork, soft, signs);
        if constexpr (kStage > 0) {
            if (kind == Node::kOpen)
                take_signs<kStage>(soft, signs);
            else if (kind != Node::kEven || !make_even<kStage>(soft, signs))
                split<kStage>(node, soft, signs);
        }
    }

    HWY_INLINE void decide(float cost, float next_cost)
    {
        rival_cost_ = std::min(rival_cost_, cost_ + next_cost);
        closest_ = std::min(closest_, next_cost - cost);
        cost_ += cost;
    }

    /// A codeword of zeros, or if there is a choice, of zeros or of ones.
    template <int kStage>
    HWY_INLINE void repeat(bool has_choice, const float* soft, float* signs)
    {
        const Tag<kStage> d;
        auto zeros = hn::Zero(d), ones = zeros, sign = zeros;
        for (size_t at = 0; at < 1 << kStage; at += hn::Lanes(d)) {
            zeros = hn::Sub(zeros, hn::Min(hn::Load(d, soft + at), hn::Zero(d)));
            ones = hn::Add(ones, hn::Max(hn::Load(d, soft + at), hn::Zero(d)));
        }
        zeros = hn::SumOfLanes(d, zeros);
        if (has_choice) {
            ones = hn::SumOfLanes(d, ones);
            sign = hn::IfThenElseZero(hn::Lt(ones, zeros), hn::SignBit(d));
            decide(hn::GetLane(hn::Min(zeros, ones)), hn::GetLane(hn::Max(zeros, ones)));
        } else {
            cost_ += hn::GetLane(zeros);
        }
        for (size_t at = 0; at < 1 << kStage; at += hn::Lanes(d))
            hn::Store(sign, d, signs + at);
    }

    template <int kStage>
    HWY_INLINE void take_signs(const float* soft, float* signs)
    {
        const Tag<kStage> d;
        auto weakest = hn::Set(d, INFINITY);
        for (size_t at = 0; at < 1 << kStage; at += hn::Lanes(d)) {
            const auto value = hn::Load(d, soft + at);
            weakest = hn::Min(weakest, hn::Abs(value));
            hn::Store(hn::And(value, hn::SignBit(d)), d, signs + at);
        }
        decide(0, least(d, weakest));
    }

    /// Takes the signs, and turns the weakest if their parity is odd. Returns false if two are the weakest.
    template <int kStage>
    HWY_INLINE bool make_even(const float* soft, float* signs)
    {
        const Tag<kStage> d;
        const hn::RebindToSigned<decltype(d)> di;
        const auto never = hn::Set(d, INFINITY);
        auto weakest = never, second = never, parities = hn::Zero(d);
        for (size_t at = 0; at < 1 << kStage; at += hn::Lanes(d)) {
            weakest = hn::Min(weakest, hn::Abs(hn::Load(d, soft + at)));
            parities = hn::Xor(parities, hn::Load(d, soft + at));
        }
        weakest = hn::MinOfLanes(d, weakest);
        const auto odd =
            static_cast<int32_t>(hn::CountTrue(di, hn::Lt(hn::BitCast(di, parities), hn::Zero(di))) % 2);
        const auto turn = hn::BitCast(d, hn::Set(di, -odd));
        size_t ties = 0;
        for (size_t at = 0; at < 1 << kStage; at += hn::Lanes(d)) {
            const auto value = hn::Load(d, soft + at);
            const auto is_weakest = hn::Eq(hn::Abs(value), weakest);
            ties += hn::CountTrue(d, is_weakest);
            second = hn::Min(second, hn::IfThenElse(is_weakest, never, hn::Abs(value)));
            hn::Store(hn::And(hn::Xor(value, hn::IfThenElseZero(is_weakest, turn)), hn::SignBit(d)), d,
                      signs + at);
        }
        if (ties > 1)
            return false;
        decide(hn::GetLane(hn::And(turn, weakest)),
               least(d, second) + hn::GetLane(hn::AndNot(turn, weakest)));
        return true;
    }

    template <int kStage>
    HWY_INLINE void split(size_t node, const float* soft, float* signs)
    {
        constexpr size_t half = 1 << (kStage - 1);
        const Tag<kStage - 1> d;
        float* child = &soft_[half];
        if (nodes_[2 * node] == Node::kLeading) {
            std::fill_n(signs, half, 0.0F);
        } else {
            for (size_t at = 0; at < half; at += hn::Lanes(d))
                hn::Store(min_sum(hn::Load(d, soft + at), hn::Load(d, soft + half + at)), d, child + at);
            visit<kStage - 1>(2 * node, child, signs);
        }
        for (size_t at = 0; at < half; at += hn::Lanes(d)) {
            const auto first = hn::Xor(hn::Load(d, soft + at), hn::Load(d, signs + at));
            hn::Store(hn::Add(hn::Load(d, soft + half + at), first), d, child + at);
        }
        visit<kStage - 1>(2 * node + 1, child, signs + half);
        for (size_t at = 0; at < half; at += hn::Lanes(d))
            hn::Store(hn::Xor(hn::Load(d, signs + at), hn::Load(d, signs + half + at)), d, signs + at);
    }

    const ListDecoder& decoder_;
    const Code& code_;
    const Node* nodes_;
    float cost_ = 0;
    float rival_cost_ = 0;                               ///< the least with which another path left this one
    float closest_ = 0;                                  ///< the least margin of a decision
    HWY_ALIGN std::array<float, Code::max_length> soft_; ///< a node of n bits has its values from n on
    HWY_ALIGN std::array<float, Code::max_length> signs_;
};

} // namespace gr::deeptrellis::polar::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

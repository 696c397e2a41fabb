// SPDX-License-Identifier: GPL-3.0-or-later
// The list decoder's paths, one in each lane. Compiled once for each target.
#if defined(DEEPTRELLIS_POLAR_PATHS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DEEPTRELLIS_POLAR_PATHS_INL_H
#undef DEEPTRELLIS_POLAR_PATHS_INL_H
#else
#define DEEPTRELLIS_POLAR_PATHS_INL_H
#endif

#include "core/polar/graph-inl.h"
#include "core/polar/list_decoder.h"

#include <cmath>
#include <cstring>
#include <utility>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::polar::HWY_NAMESPACE {

constexpr size_t kAnyVectors = 0;

struct Choice {
    int rank = 0;      ///< of the path that passed: 1 for the cheapest, and 0 if none did
    uint32_t mask = 0; ///< with which it passed
};

/// Each path's cost, and the checks that its bits so far would fail. A row holds one value for each path, in
/// kVectors vectors. A lane with no path has an infinite cost.
template <size_t kVectors>
class Paths {
public:
    using D = hn::CappedTag<float, 8>;
    using DI = hn::RebindToSigned<D>;
    using V = hn::Vec<D>;
    static constexpr size_t kLanes = hn::MaxLanes(D{});
    static constexpr size_t kMaxWidth =
        kVectors == kAnyVectors ? ListDecoder::kMaxListSize : kVectors * kLanes;

    struct alignas(kLanes * sizeof(float)) Row : std::array<float, kMaxWidth> {};

    Paths(size_t count, uint32_t odd_checks)
        : count_(count), width_((count + kLanes - 1) / kLanes * kLanes), odd_checks_(odd_checks)
    {
        for (size_t lane = 0; lane < width(); lane += kLanes)
            put(hn::Iota(di, static_cast<int32_t>(lane)), &lanes_[lane]);
    }

    size_t width() const { return kVectors == kAnyVectors ? width_ : kMaxWidth; }

    void reset()
    {
        for (size_t lane = 0; lane < width(); lane += kLanes) {
            hn::Store(hn::Set(d, INFINITY), d, &costs_[lane]);
            put(hn::Set(di, static_cast<int32_t>(odd_checks_)), &syndromes_[lane]);
        }
        costs_[0] = 0;
    }

    /// Reads rows for one vector of paths, each from the lane that `origin` names.
    struct Shuffle {
        HWY_INLINE V operator()(const float* row) const
        {
            const auto within = hn::IndicesFromVec(d, hn::And(origin, hn::Set(di, kLanes - 1)));
            V result = hn::TableLookupLanes(hn::Load(d, row), within);
            for (size_t lane = kLanes; lane < width; lane += kLanes) {
                const auto earlier = hn::Lt(origin, hn::Set(di, static_cast<int32_t>(lane)));
                result = hn::IfThenElse(hn::RebindMask(d, earlier), result,
                                        hn::TableLookupLanes(hn::Load(d, row + lane), within));
            }
            return result;
        }

        hn::Vec<DI> origin;
        size_t width;
    };

    HWY_INLINE Shuffle shuffle(const float* origin, size_t lane) const
    {
        return {get(origin + lane), width()};
    }

    /// Writes the origins of paths that have kept their lanes.
    HWY_INLINE void stay(float* origin) const
    {
        for (size_t lane = 0; lane < width(); lane += kLanes)
            put(get(&lanes_[lane]), origin + lane);
    }

    /// Each path takes the bit that satisfies the check `column`, or a zero if that names none.
    /// `ones` receives all ones for a path that took a one.
    HWY_INLINE void follow(const Row& if_zero, const Row& if_one, uint32_t column, Row& ones, float* origin)
    {
        for (size_t lane = 0; lane < width(); lane += kLanes) {
            const auto failed = hn::And(get(&syndromes_[lane]), hn::Set(di, static_cast<int32_t>(column)));
            const auto one = hn::RebindMask(d, hn::Ne(failed, hn::Zero(di)));
            const V cost = hn::IfThenElse(one, hn::Load(d, &if_one[lane]), hn::Load(d, &if_zero[lane]));
            hn::Store(hn::Add(hn::Load(d, &costs_[lane]), cost), d, &costs_[lane]);
            hn::Store(hn::VecFromMask(d, one), d, &ones[lane]);
            put(hn::Xor(get(&syndromes_[lane]), failed), &syndromes_[lane]);
        }
        stay(origin);
    }

    /// Each path takes its cheaper bit, and the best of the other choices replace the worst paths.
    HWY_INLINE void fork(const Row& if_zero, const Row& if_one, uint32_t column, Row& ones, float* origin)
    {
        Row cheap, dear, likelier, syndromes;
        for (size_t lane = 0; lane < width(); lane += kLanes) {
            const V zero = hn::Load(d, &if_zero[lane]), one = hn::Load(d, &if_one[lane]);
            const V before = hn::Load(d, &costs_[lane]);
            hn::Store(hn::Add(before, hn::Min(zero, one)), d, &cheap[lane]);
            hn::Store(hn::Add(before, hn::Max(zero, one)), d, &dear[lane]);
            hn::Store(hn::VecFromMask(d, hn::Lt(one, zero)), d, &likelier[lane]);
            put(get(&syndromes_[lane]), &syndromes[lane]);
        }
        const bool moved = replace_worst(cheap, dear, origin);
        const V checks = hn::BitCast(d, hn::Set(di, static_cast<int32_t>(column)));
        for (size_t lane = 0; lane < width(); lane += kLanes) {
            V cost = hn::Load(d, &cheap[lane]), bit = hn::Load(d, &likelier[lane]);
            V syndrome = hn::Load(d, &syndromes[lane]);
            if (moved) {
                const Shuffle from = shuffle(origin, lane);
                const auto replaced = hn::RebindMask(d, hn::Ne(get(origin + lane), get(&lanes_[lane])));
                cost = hn::IfThenElse(replaced, from(dear.data()), cost);
                bit = hn::Xor(from(likelier.data()), hn::VecFromMask(d, replaced));
                syndrome = from(syndromes.data());
            }
            hn::Store(cost, d, &costs_[lane]);
            hn::Store(bit, d, &ones[lane]);
            hn::Store(hn::Xor(syndrome, hn::And(bit, checks)), d, &syndromes_[lane]);
        }
    }

    /// Whether no path, at this much more, would be better than the worst: forks then change nothing.
    HWY_INLINE bool all_stay(const Row& margins) const
    {
        VI worst = hn::Zero(di), best = hn::Set(di, INT32_MAX);
        for (size_t lane = 0; lane < width(); lane += kLanes) {
            worst = hn::Max(worst, hn::IfThenElseZero(in_list(lane), get(&costs_[lane])));
            best = hn::Min(best,
                           hn::BitCast(di, hn::Add(hn::Load(d, &costs_[lane]), hn::Load(d, &margins[lane]))));
        }
        return hn::AllFalse(di, hn::Lt(best, hn::MaxOfLanes(di, worst)));
    }

    HWY_INLINE void add_checks(hn::Vec<DI> checks, size_t lane)
    {
        put(hn::Xor(get(&syndromes_[lane]), checks), &syndromes_[lane]);
    }

    bool any_passes(uint32_t checks) const
    {
        for (size_t lane = 0; lane < count_; ++lane)
            if ((syndrome_of(lane) & checks) == 0 && costs_[lane] < INFINITY)
                return true;
        return false;
    }

    /// The cheapest path that passes, or else the cheapest, and its lane.
    std::pair<size_t, Choice> choose(const CrcMasks& masks) const
    {
        const float* costs = costs_.data();
        size_t best = count_;
        for (size_t lane = 0; lane < count_; ++lane)
            if (costs[lane] < (best == count_ ? INFINITY : costs[best]) && masks.allow(syndrome_of(lane)))
                best = lane;
        if (best == count_)
            return {std::min_element(costs, costs + count_) - costs, Choice{}};
        const auto cheaper =
            std::count_if(costs, costs + count_, [&](float cost) { return cost < costs[best]; });
        return {best, {1 + static_cast<int>(cheaper), syndrome_of(best)}};
    }

private:
    static constexpr D d{};
    static constexpr DI di{};
    using VI = hn::Vec<DI>;

    static HWY_INLINE VI get(const float* row) { return hn::BitCast(di, hn::Load(d, row)); }
    static HWY_INLINE void put(VI value, float* row) { hn::Store(hn::BitCast(d, value), d, row); }

    HWY_INLINE auto in_list(size_t lane) const
    {
        return hn::Lt(get(&lanes_[lane]), hn::Set(di, static_cast<int32_t>(count_)));
    }

    uint32_t syndrome_of(size_t lane) const
    {
        uint32_t syndrome = 0;
        std::memcpy(&syndrome, &syndromes_[lane], sizeof syndrome);
        return syndrome;
    }

    /// Swaps the worst path for the best dear choice for as long as that gains, which is seldom more than a
    /// few times: sooner done than a sort. Returns whether any lane's origin is not its own.
    ///
    /// Costs are not negative, so their bits compare as integers. The lane replaces their lowest bits.
    HWY_INLINE bool replace_worst(const Row& cheap, const Row& dear, float* origin) const
    {
        constexpr int32_t lane_bits = kMaxWidth - 1;
        const VI mask = hn::Set(di, lane_bits), never = hn::Set(di, INT32_MAX);
        const size_t vectors = width() / kLanes;
        VI kept[kMaxWidth / kLanes], spare[kMaxWidth / kLanes], from[kMaxWidth / kLanes];
        for (size_t vector = 0, lane = 0; vector < vectors; ++vector, lane += kLanes) {
            from[vector] = get(&lanes_[lane]);
            kept[vector] =
                hn::IfThenElseZero(in_list(lane), hn::Or(hn::AndNot(mask, get(&cheap[lane])), from[vector]));
            spare[vector] = hn::Or(hn::AndNot(mask, get(&dear[lane])), from[vector]);
        }
        bool moved = false;
        while (true) {
            VI worst = hn::Zero(di), best = never;
            for (size_t vector = 0; vector < vectors; ++vector) {
                worst = hn::Max(worst, kept[vector]);
                best = hn::Min(best, spare[vector]);
            }
            worst = hn::MaxOfLanes(di, worst);
            best = hn::MinOfLanes(di, best);
            if ((hn::GetLane(best) | lane_bits) >= hn::GetLane(worst))
                break;
            moved = true;
            // Dear choices come in rising order, so one that is taken is never replaced.
            for (size_t vector = 0; vector < vectors; ++vector) {
                const auto replaced = hn::Eq(kept[vector], worst);
                from[vector] = hn::IfThenElse(replaced, hn::And(best, mask), from[vector]);
                kept[vector] = hn::IfThenZeroElse(replaced, kept[vector]);
                spare[vector] = hn::IfThenElse(hn::Eq(spare[vector], best), never, spare[vector]);
            }
        }
        for (size_t vector = 0; vector < vectors; ++vector)
            put(from[vector], origin + vector * kLanes);
        return moved;
    }

    size_t count_;
    size_t width_;
    uint32_t odd_checks_;
    Row lanes_{}, costs_{}, syndromes_{};
};

} // namespace gr::deeptrellis::polar::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/marker/lattice.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <new>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/marker/lattice.cc"
#include <hwy/foreach_target.h>

#include <hwy/aligned_allocator.h>
#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::marker::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
namespace {

constexpr float max_soft = 30;

/// Rows sum to about `total`, and no entry falls below `floor`, so that no product leaves the normal
/// numbers. Where the two passes overlap by less than `trusted`, the floor may have had a say.
template <typename T>
struct Range {
    static constexpr T total = 0x1p56, floor = 0x1p-40, least_factor = 0x1p-86, trusted = 0x1p46;
};
template <>
struct Range<double> {
    static constexpr double total = 0x1p480, floor = 0x1p-460, least_factor = 0x1p-550, trusted = 0;
};

/// The probabilities of bit 0 and of bit 1.
template <typename T>
struct Chances {
    std::vector<T> zero, one;
};

/// Puts the chances of soft bits, `gain` times `values`, at `offset` among `size` zeros.
template <typename T>
Chances<T> chances(const float* values, size_t count, float gain, float p_sub, size_t offset, size_t size)
{
    const hn::ScalableTag<float> d;
    const size_t padded = hwy::RoundUpTo(count, hn::Lanes(d));
    std::vector<float> zero(padded), one(values, values + count);
    one.resize(padded);
    const auto flip = hn::Set(d, p_sub), keep = hn::Set(d, 1 - p_sub), limit = hn::Set(d, max_soft);
    for (size_t i = 0; i < padded; i += hn::Lanes(d)) {
        const auto soft = hn::Mul(hn::LoadU(d, &one[i]), hn::Set(d, gain));
        const auto odds = hn::Exp(d, hn::Clamp(soft, hn::Neg(limit), limit));
        const auto of_zero = hn::Div(hn::Set(d, 1), hn::Add(hn::Set(d, 1), odds));
        hn::StoreU(hn::Mul(of_zero, hn::MulAdd(odds, flip, keep)), d, &zero[i]);
        hn::StoreU(hn::Mul(of_zero, hn::MulAdd(odds, keep, flip)), d, &one[i]);
    }
    Chances<T> result{std::vector<T>(size), std::vector<T>(size)};
    std::copy_n(zero.begin(), count, result.zero.begin() + offset);
    std::copy_n(one.begin(), count, result.one.begin() + offset);
    return result;
}

template <typename T>
class Search {
    using Tag = hn::ScalableTag<T>;
    using Vector = hn::Vec<Tag>;
    using Index = hwy::MakeSigned<T>;
    static constexpr Tag d{};
    static constexpr int lanes = hn::MaxLanes(Tag{});
    static constexpr int stages = hwy::CeilLog2(lanes);

    /// Solves x(k) = t(k) + p_ins x(k - 1) along a row, or its mirror image: by doubling within a vector,
    /// and with a carry between vectors.
    struct InsertionRuns {
        alignas(64) Index source[stages + 1][lanes];
        alignas(64) T factor[stages + 1][lanes];

        InsertionRuns(double p_ins, int step)
        {
            T powers[lanes + 1] = {1};
            for (int n = 1; n <= lanes; ++n)
                powers[n] = powers[n - 1] * p_ins < Range<T>::least_factor ? 0 : powers[n - 1] * p_ins;
            for (int lane = 0; lane < lanes; ++lane) {
                const int along = step > 0 ? lane : lanes - 1 - lane;
                for (int stage = 0; stage < stages; ++stage) {
                    const int distance = 1 << stage;
                    source[stage][lane] = along >= distance ? lane - step * distance : lane;
                    factor[stage][lane] = along >= distance ? powers[distance] : 0;
                }
                source[stages][lane] = step > 0 ? lanes - 1 : 0;
                factor[stages][lane] = powers[along + 1];
            }
        }

        HWY_INLINE Vector add_stage(int stage, Vector from, Vector to) const
        {
            const auto moved = hn::TableLookupLanes(from, hn::SetTableIndices(d, source[stage]));
            return hn::MulAdd(moved, hn::Load(d, factor[stage]), to);
        }

        HWY_INLINE Vector extend(Vector terms, Vector previous) const
        {
            for (int stage = 0; stage < stages; ++stage)
                terms = add_stage(stage, terms, terms);
            return add_stage(stages, previous, terms);
        }
    };

public:
    explicit Search(const Lattice& lattice)
        : d_in(lattice), d_sent(static_cast<int>(lattice.pattern.size())),
          d_span(static_cast<int>(hwy::RoundUpTo(lattice.width, lanes))), d_inside(d_span),
          d_rows(hwy::AllocateAligned<T>(size_t(d_sent + 2) * (d_span + lanes) + lanes)),
          d_heard(heard(lattice.weights.output_gain))
    {
        if (!d_rows)
            throw std::bad_alloc();
        std::fill_n(d_inside.begin(), lattice.width, T{1});
        hn::Store(hn::Zero(d), d, d_rows.get());
        set_priors();
    }

    /// Returns false if T has too little range for this frame.
    template <bool exact>
    bool run(Detection& result)
    {
        const Weights& weights = d_in.weights;
        forward<exact>(exact ? d_heard : heard(weights.forward.gain));
        return backward<exact>(exact ? d_heard : heard(weights.backward.gain), result);
    }

private:
    /// A vector of zeros stands on both sides of each row. The backward pass has the last two in turn.
    T* row(int index) const { return d_rows.get() + lanes + size_t(index) * (d_span + lanes); }

    /// Entry `symbol + 1 + column` is what a sent symbol would be heard as, at that column's drift.
    Chances<T> heard(float gain) const
    {
        return chances<T>(d_in.received, d_in.length, -gain, d_in.weights.p_sub, 1 - d_in.lowest,
                          d_sent + d_span + 2);
    }

    void set_priors()
    {
        const size_t count = d_in.priors ? d_in.data_bits : 0;
        const auto data = chances<T>(d_in.priors, count, 1, 0, 0, count);
        d_prior = {std::vector<T>(d_sent), std::vector<T>(d_sent)};
        size_t bit = 0;
        for (int symbol = 0; symbol < d_sent; ++symbol) {
            const int8_t known = d_in.pattern[symbol];
            const bool given = known == 0 && d_in.priors;
            d_prior.zero[symbol] = given ? data.zero[bit] : T(1 + known) / 2;
            d_prior.one[symbol] = given ? data.one[bit++] : T(1 - known) / 2;
        }
    }

    static HWY_INLINE T sum(Vector values) { return hn::GetLane(hn::SumOfLanes(d, values)); }

    /// The vector one column along. An unaligned load would have to wait for the stores that it straddles.
    template <int step>
    static HWY_INLINE Vector shifted(Vector here, Vector neighbour)
    {
        const hn::RebindToSigned<Tag> signed_tag;
        const auto source = hn::And(hn::Iota(signed_tag, step), hn::Set(signed_tag, lanes - 1));
        const auto both = step > 0 ? hn::IfThenElse(hn::FirstN(d, 1), neighbour, here)
                                   : hn::IfThenElse(hn::FirstN(d, lanes - 1), here, neighbour);
        return hn::TableLookupLanes(both, hn::IndicesFromVec(d, source));
    }

    /// Takes a row over one sent symbol, forwards (step 1) or backwards (-1).
    template <bool exact, int step>
    HWY_INLINE void advance(const T* from, T* to, int symbol, const Chances<T>& heard,
                            const InsertionRuns& runs) const
    {
        const auto& weights = step > 0 ? d_in.weights.forward : d_in.weights.backward;
        const T *zero = &heard.zero[symbol + 1], *one = &heard.one[symbol + 1], *window = d_inside.data();
        const auto prior_zero = hn::Set(d, d_prior.zero[symbol]), prior_one = hn::Set(d, d_prior.one[symbol]);
        const auto inserted = hn::Set(d, T(weights.inserted)), deleted = hn::Set(d, T(weights.deleted));
        const auto sent = hn::Set(d, T(weights.sent));
        const int span = d_span;
        // A row at most doubles in a step, so it need not wait for its sum each time.
        auto scale = hn::Set(d, 1);
        if (symbol % 4 == 0) {
            auto total = hn::Zero(d);
            for (int k = 0; k < span; k += lanes)
                total = hn::Add(total, hn::Load(d, from + k));
            scale = hn::Set(d, Range<T>::total / sum(total));
        }
        auto previous = hn::Zero(d);
        for (int done = 0; done < span; done += lanes) {
            const int k = step > 0 ? done : span - lanes - done;
            const auto inside = hn::LoadU(d, window + k), here = hn::Load(d, from + k);
            const auto fit =
                hn::MulAdd(prior_zero, hn::LoadU(d, zero + k), hn::Mul(prior_one, hn::LoadU(d, one + k)));
            const auto matched = hn::Mul(fit, here);
            const auto skipped = shifted<step>(here, hn::Load(d, from + k + step * lanes));
            auto value = hn::MulAdd(hn::Mul(deleted, inside), skipped, hn::Mul(sent, matched));
            if constexpr (exact) {
                value = previous = runs.extend(value, previous);
            } else {
                value = hn::MulAdd(inserted, shifted<-step>(matched, previous), value);
                previous = matched;
            }
            const auto floor = hn::Mul(hn::Set(d, Range<T>::floor), inside);
            hn::Store(hn::Max(hn::Mul(value, hn::Mul(scale, inside)), floor), d, to + k);
        }
        hn::Store(hn::Zero(d), d, to + span);
    }

    template <bool exact>
    void forward(const Chances<T>& heard)
    {
        const InsertionRuns runs(d_in.weights.p_ins, 1);
        std::fill_n(row(0), d_span + lanes, T{0});
        T start = Range<T>::total;
        for (int k = -d_in.lowest; k < d_in.width && start > Range<T>::floor; ++k) {
            row(0)[k] = start;
            start *= d_in.weights.p_ins;
        }
        for (int symbol = 0; symbol + 1 < d_sent; ++symbol)
            advance<exact, 1>(row(symbol), row(symbol + 1), symbol, heard, runs);
    }

    /// The weight of the paths on which a symbol is deleted, heard as 0 and heard as 1.
    struct Meeting {
        T deleted, zero, one;
    };

    HWY_INLINE Meeting meet(int symbol, const T* after) const
    {
        const T *before = row(symbol), *zero = &d_heard.zero[symbol + 1], *one = &d_heard.one[symbol + 1];
        auto deleted = hn::Zero(d), as_zero = hn::Zero(d), as_one = hn::Zero(d);
        for (int k = 0; k < d_span; k += lanes) {
            const auto arriving = hn::Load(d, before + k), leaving = hn::Load(d, after + k);
            const auto through = hn::Mul(arriving, leaving);
            deleted = hn::MulAdd(arriving, shifted<-1>(leaving, hn::Load(d, after + k - lanes)), deleted);
            as_zero = hn::MulAdd(through, hn::LoadU(d, zero + k), as_zero);
            as_one = hn::MulAdd(through, hn::LoadU(d, one + k), as_one);
        }
        return {sum(deleted), sum(as_zero), sum(as_one)};
    }

    int likeliest_drift(int symbol, const T* after) const
    {
        const T *before = row(symbol), *zero = &d_heard.zero[symbol + 1], *one = &d_heard.one[symbol + 1];
        const auto& [of_zero, of_one] = d_in.weights.output;
        const T prior_zero = d_prior.zero[symbol], prior_one = d_prior.one[symbol];
        const auto deleted = hn::Set(d, T(prior_zero * of_zero.deleted + prior_one * of_one.deleted));
        const auto as_zero = hn::Set(d, T(prior_zero * of_zero.sent));
        const auto as_one = hn::Set(d, T(prior_one * of_one.sent));
        auto best = hn::Zero(d), column = hn::Zero(d);
        for (int k = 0; k < d_span; k += lanes) {
            const auto fit =
                hn::MulAdd(as_zero, hn::LoadU(d, zero + k), hn::Mul(as_one, hn::LoadU(d, one + k)));
            const auto onward =
                hn::MulAdd(fit, hn::Load(d, after + k), hn::Mul(deleted, hn::LoadU(d, after + k - 1)));
            const auto weight = hn::Mul(onward, hn::Load(d, before + k));
            column = hn::IfThenElse(hn::Gt(weight, best), hn::Iota(d, T(k)), column);
            best = hn::Max(best, weight);
        }
        const auto winners = hn::IfThenElseZero(hn::Eq(best, hn::MaxOfLanes(d, best)), column);
        return d_in.lowest + static_cast<int>(hn::GetLane(hn::MaxOfLanes(d, winners)));
    }

    /// Returns the correlation of the received symbols with their own means, and sets how far knowing the
    /// bit behind each one would move it.
    double own_correlation(std::vector<T>& leverage) const
    {
        leverage.resize(d_heard.zero.size());
        double correlation = 0;
        for (int i = 0; i < d_in.length; ++i) {
            const int entry = i + 1 - d_in.lowest;
            leverage[entry] = 2 * d_heard.zero[entry] * d_heard.one[entry] * d_in.received[i];
            correlation += d_in.received[i] * (d_heard.zero[entry] - d_heard.one[entry]);
        }
        return correlation;
    }

    T mean_over_paths(int symbol, const T* after, const T* values, T evidence) const
    {
        auto total = hn::Zero(d);
        const auto share = hn::Set(d, 1 / evidence);
        for (int k = 0; k < d_span; k += lanes) {
            const auto through = hn::Mul(hn::Load(d, row(symbol) + k), hn::Load(d, after + k));
            total = hn::MulAdd(hn::Mul(through, share), hn::LoadU(d, values + k), total);
        }
        return sum(total);
    }

    template <bool exact>
    bool backward(const Chances<T>& heard, Detection& result)
    {
        const InsertionRuns runs(d_in.weights.p_ins, -1);
        T *after = row(d_sent), *spare = row(d_sent + 1);
        std::fill_n(after, 2 * (d_span + lanes), T{0});
        const int end = d_in.length - d_sent - d_in.lowest, ends = d_in.open_end ? end + 1 : 1;
        std::fill_n(after + end + 1 - ends, ends, Range<T>::total / T(ends));

        result = {};
        result.final_drift = d_in.open_end ? likeliest_drift(d_sent - 1, after) : d_in.length - d_sent;
        result.drift.resize(d_in.extra == Extra::drift ? d_sent : 0);
        result.soft.resize(hwy::RoundUpTo(d_in.data_bits, hn::Lanes(hn::ScalableTag<float>())), 1);
        std::vector<T> leverage;
        if (d_in.extra == Extra::counts)
            result.correlation = own_correlation(leverage);

        const auto& [of_zero, of_one] = d_in.weights.output;
        size_t bit = d_in.data_bits;
        for (int symbol = d_sent - 1; symbol >= 0; --symbol) {
            advance<exact, -1>(after, spare, symbol, heard, runs);
            const Meeting paths = meet(symbol, after);
            constexpr double least = std::numeric_limits<T>::min();
            const double zero = std::max(least, of_zero.deleted * paths.deleted + of_zero.sent * paths.zero);
            const double one = std::max(least, of_one.deleted * paths.deleted + of_one.sent * paths.one);
            const T prior_zero = d_prior.zero[symbol], prior_one = d_prior.one[symbol];
            const double evidence = prior_zero * zero + prior_one * one;
            if (evidence < Range<T>::trusted)
                return false;
            if (d_in.pattern[symbol] == 0)
                result.soft[--bit] = static_cast<float>(std::clamp(one / zero, 1e-30, 1e30));
            if (d_in.extra == Extra::drift)
                result.drift[symbol] = likeliest_drift(symbol, after);
            if (d_in.extra == Extra::counts) {
                result.deletions += of_zero.deleted * paths.deleted / evidence;
                if (prior_zero != prior_one)
                    result.correlation += (prior_zero - prior_one) * of_zero.sent *
                                          mean_over_paths(symbol, after, &leverage[symbol + 1], T(evidence));
            }
            std::swap(after, spare);
        }
        return true;
    }

    const Lattice& d_in;
    int d_sent;
    int d_span; ///< the window's width in whole vectors
    std::vector<T> d_inside;
    hwy::AlignedFreeUniquePtr<T[]> d_rows;
    Chances<T> d_heard;
    Chances<T> d_prior;
};

template <typename T>
bool search_in(const Lattice& lattice, Detection& result)
{
    Search<T> search(lattice);
    return lattice.weights.exact ? search.template run<true>(result) : search.template run<false>(result);
}

} // namespace

void search_frame(const Lattice& lattice, Detection& result)
{
    // Only a frame that is very unlikely under the weights needs the second try.
    if (!search_in<float>(lattice, result))
        search_in<double>(lattice, result);
    const hn::ScalableTag<float> d;
    for (size_t i = 0; i < result.soft.size(); i += hn::Lanes(d))
        hn::StoreU(hn::Log(d, hn::LoadU(d, &result.soft[i])), d, &result.soft[i]);
    result.soft.resize(lattice.data_bits);
}

} // namespace gr::deeptrellis::marker::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::marker {

HWY_EXPORT(search_frame);

Detection search(const Lattice& lattice)
{
    Detection result;
    HWY_DYNAMIC_DISPATCH(search_frame)(lattice, result);
    return result;
}

} // namespace gr::deeptrellis::marker
#endif

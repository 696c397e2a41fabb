// SPDX-License-Identifier: GPL-3.0-or-later
// Successive cancellation with a list of paths. Compiled once for each target.
#if defined(DEEPTRELLIS_POLAR_LIST_SEARCH_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DEEPTRELLIS_POLAR_LIST_SEARCH_INL_H
#undef DEEPTRELLIS_POLAR_LIST_SEARCH_INL_H
#else
#define DEEPTRELLIS_POLAR_LIST_SEARCH_INL_H
#endif

#include "core/polar/paths-inl.h"

#include <array>
#include <memory>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::polar::HWY_NAMESPACE {

/// A list of some size, with the room that it works in.
class List {
public:
    virtual ~List() = default;

    /// From ln P(0)/P(1) to the codeword of the best path that passes, or else of the best; or to zeros if
    /// it stops early. The word is in rows of 32 bits, the first highest.
    virtual Choice decode(const float* channel, uint32_t* word) = 0;
};

/// Walks the code's tree for one codeword at a time.
///
/// A node of 2^stage bits reads that many rows of soft values, ln P(0)/P(1), with a lane for each path. It
/// leaves each path's codeword in rows of 32 bits, the first bit highest.
template <class Paths>
class ListSearch : public List {
public:
    ListSearch(const ListDecoder& decoder, size_t size, const CrcMasks& masks)
        : decoder_(decoder), code_(decoder.framing().code()), nodes_(decoder.nodes().data()), masks_(masks),
          paths_(size, code_.odd_checks()),
          rows_(1, code_.length() + 4 * (code_.stages() + 1) + 4 * rows_of(code_.length()), paths_.width())
    {
        float* next = rows_[0];
        const auto take = [&](size_t rows) { return std::exchange(next, next + rows * paths_.width()); };
        for (int stage = 0; stage <= code_.stages(); ++stage) {
            const size_t bits = size_t{1} << stage;
            soft_[stage] = stage < code_.stages() ? take(bits) : nullptr;
            for (Result& result : results_[stage])
                result = {take(rows_of(bits)), take(1)};
        }
    }

    Choice decode(const float* channel, uint32_t* word) override
    {
        channel_ = channel;
        const Result& root = results_[code_.stages()][0];
        paths_.reset();
        given_up_ = false;
        if (nodes_[1] >= Node::kMixed)
            split<kRoot>(1, code_.stages(), root);
        else
            leaf<kRoot>(1, code_.stages(), root);
        const size_t rows = rows_of(code_.length());
        if (given_up_) {
            std::fill_n(word, rows, 0);
            return {};
        }
        const auto [lane, choice] = paths_.choose(masks_);
        for (size_t row = 0; row < rows; ++row)
            std::memcpy(word + row, root.word + row * paths_.width() + lane, sizeof *word);
        return choice;
    }

private:
    using Node = ListDecoder::Node;
    using V = typename Paths::V;
    static constexpr typename Paths::D d{};
    static constexpr typename Paths::DI di{};
    static constexpr hn::RebindToUnsigned<typename Paths::D> du{};
    static constexpr size_t kLanes = Paths::kLanes;
    static constexpr size_t kRowBits = 32;

    /// Most nodes are small, and their loops cost more than their work. So a template argument is either the
    /// node's stage or one of these.
    static constexpr int kRoot = -1, kAnyStage = -2;
    static constexpr int kUnrolledStages = Paths::kMaxWidth == kLanes ? 2 : 0;

    /// For each survivor, its codeword and its lane when the node was entered. Both are integers, kept in
    /// floats so that all rows are moved alike.
    struct Result {
        float* word;
        float* origin;
    };

    static size_t rows_of(size_t bits) { return (bits + kRowBits - 1) / kRowBits; }

    /// The root's soft values are the same for all paths, so it has one in each row.
    template <int kStage>
    HWY_INLINE V read(const float* soft, size_t row, size_t lane) const
    {
        return kStage == kRoot ? hn::Set(d, soft[row]) : hn::Load(d, soft + row * paths_.width() + lane);
    }

    template <int kParent>
    HWY_INLINE void visit_child(size_t node, int stage, const Result& result)
    {
        if constexpr (kParent > 0)
            visit<kParent - 1>(node, kParent - 1, result);
        else if (stage == kUnrolledStages)
            visit<kUnrolledStages>(node, stage, result);
        else
            visit<kAnyStage>(node, stage, result);
    }

    template <int kStage>
    void visit(size_t node, int any_stage, const Result& result)
    {
        const int stage = kStage >= 0 ? kStage : any_stage;
        if (kStage == 0 || nodes_[node] < Node::kMixed)
            return leaf<kStage>(node, stage, result);
        if constexpr (kStage != 0)
            if (nodes_[node] != Node::kOpen || !take_signs(node, stage, result))
                split<kStage>(node, stage, result);
    }

    /// No decision inside an open node is closer than its weakest soft value. If even that is clear enough,
    /// each path's codeword is the signs of its soft values. Returns whether it was.
    HWY_INLINE bool take_signs(size_t node, int stage, const Result& result)
    {
        const size_t size = size_t{1} << stage, width = paths_.width();
        const float* soft = soft_[stage];
        typename Paths::Row weakest;
        for (size_t lane = 0; lane < width; lane += kLanes) {
            V least = hn::Set(d, INFINITY);
            for (size_t row = 0; row < size; ++row)
                least = hn::Min(least, hn::Abs(read<kAnyStage>(soft, row, lane)));
            hn::Store(least, d, &weakest[lane]);
        }
        if (!paths_.all_stay(weakest))
            return false;
        const uint32_t* columns = decoder_.columns(stage) + (node << stage) - code_.length();
        for (size_t lane = 0; lane < width; lane += kLanes) {
            auto checks = hn::Zero(di);
            for (size_t first = 0; first < size; first += kRowBits) {
                auto word = hn::Zero(du);
                for (size_t row = std::min(size, first + kRowBits); row-- > first;) {
                    const auto value = hn::BitCast(di, read<kAnyStage>(soft, row, lane));
                    word = hn::Or(hn::ShiftRight<1>(word), hn::BitCast(du, hn::And(value, hn::SignBit(di))));
                    checks = hn::Xor(checks, hn::And(hn::BroadcastSignBit(value),
                                                     hn::Set(di, static_cast<int32_t>(columns[row]))));
                }
                hn::Store(hn::BitCast(d, word), d, result.word + first / kRowBits * width + lane);
            }
            paths_.add_checks(checks, lane);
        }
        paths_.stay(result.origin);
        return true;
    }

    /// A node whose codeword is all zeros or all ones.
    template <int kStage>
    HWY_INLINE void leaf(size_t node, int stage, const Result& result)
    {
        const size_t size = size_t{1} << stage, width = paths_.width();
        const size_t last_bit = ((node + 1) << stage) - code_.length() - 1;
        const float* soft = kStage == kRoot ? channel_ : soft_[stage];
        typename Paths::Row if_zero, if_one, ones;
        for (size_t lane = 0; lane < width; lane += kLanes) {
            V zero = hn::Zero(d), one = zero;
            for (size_t row = 0; row < size; ++row) {
                const V value = read<kStage>(soft, row, lane);
                zero = hn::Sub(zero, hn::Min(value, hn::Zero(d)));
                one = hn::Add(one, hn::Max(value, hn::Zero(d)));
            }
            hn::Store(zero, d, &if_zero[lane]);
            hn::Store(one, d, &if_one[lane]);
        }
        if (nodes_[node] == Node::kFork) {
            paths_.fork(if_zero, if_one, decoder_.columns(0)[last_bit], ones, result.origin);
            if (const uint32_t due = decoder_.due_checks()[last_bit] & masks_.unmasked())
                given_up_ = !paths_.any_passes(due);
        } else {
            paths_.follow(if_zero, if_one, decoder_.columns(0)[last_bit], ones, result.origin);
        }
        const V in_word =
            hn::BitCast(d, hn::Set(di, static_cast<int32_t>(~0U << (kRowBits - std::min(size, kRowBits)))));
        for (size_t row = 0; row < rows_of(size); ++row)
            for (size_t lane = 0; lane < width; lane += kLanes)
                hn::Store(hn::And(hn::Load(d, &ones[lane]), in_word), d, result.word + row * width + lane);
    }

    template <int kStage>
    HWY_INLINE void split(size_t node, int stage, const Result& result)
    {
        const size_t half = size_t{1} << (stage - 1), width = paths_.width();
        const float* soft = kStage == kRoot ? channel_ : soft_[stage];
        float* child = soft_[stage - 1];
        const auto& [left, right] = results_[stage - 1];

        const Node left_kind = nodes_[2 * node];
        if (left_kind != Node::kLeading) {
            for (size_t row = 0; row < half; ++row)
                for (size_t lane = 0; lane < width; lane += kLanes)
                    hn::Store(min_sum(read<kStage>(soft, row, lane), read<kStage>(soft, half + row, lane)), d,
                              child + row * width + lane);
            visit_child<kStage>(2 * node, stage - 1, left);
            if (given_up_)
                return;
        } else {
            paths_.stay(left.origin);
            std::fill_n(left.word, rows_of(half) * width, 0.0F);
        }

        for (size_t lane = 0; lane < width; lane += kLanes) {
            const auto from = paths_.shuffle(left.origin, lane);
            const auto moved = [&](size_t row) {
                return kStage == kRoot ? hn::Set(d, soft[row]) : from(soft + row * width);
            };
            for (size_t first = 0; first < half; first += kRowBits) {
                auto word = hn::BitCast(di, hn::Load(d, left.word + first / kRowBits * width + lane));
                for (size_t row = first; row < std::min(half, first + kRowBits); ++row) {
                    const V sign = hn::And(hn::BitCast(d, word), hn::SignBit(d));
                    hn::Store(hn::Add(moved(half + row), hn::Xor(moved(row), sign)), d,
                              child + row * width + lane);
                    word = hn::ShiftLeft<1>(word);
                }
            }
        }
        visit_child<kStage>(2 * node + 1, stage - 1, right);
        if (!given_up_)
            join(left, right, half, result);
    }

    /// The codeword is the sum of the children's, and then the right child's.
    HWY_INLINE void join(const Result& left, const Result& right, size_t half, const Result& result) const
    {
        const size_t width = paths_.width(), rows = rows_of(half);
        for (size_t lane = 0; lane < width; lane += kLanes) {
            const auto from = paths_.shuffle(right.origin, lane);
            hn::Store(from(left.origin), d, result.origin + lane);
            for (size_t row = 0; row < rows; ++row) {
                const V second = hn::Load(d, right.word + row * width + lane);
                V first = hn::Xor(from(left.word + row * width), second);
                if (half < kRowBits)
                    first = hn::Or(first, hn::BitCast(d, hn::ShiftRightSame(hn::BitCast(du, second),
                                                                            static_cast<int>(half))));
                else
                    hn::Store(second, d, result.word + (rows + row) * width + lane);
                hn::Store(first, d, result.word + row * width + lane);
            }
        }
    }

    const ListDecoder& decoder_;
    const Code& code_;
    const Node* nodes_;
    const CrcMasks& masks_;
    Paths paths_;
    Layers rows_;
    const float* channel_ = nullptr;
    std::array<float*, Code::max_stages + 1> soft_;
    std::array<std::array<Result, 2>, Code::max_stages + 1> results_; ///< of a left and a right child
    bool given_up_ = false;
};

inline std::unique_ptr<List> make_list(const ListDecoder& decoder, size_t size, const CrcMasks& masks)
{
    if (size <= Paths<1>::kLanes)
        return std::make_unique<ListSearch<Paths<1>>>(decoder, size, masks);
    if (size <= 2 * Paths<2>::kLanes)
        return std::make_unique<ListSearch<Paths<2>>>(decoder, size, masks);
    return std::make_unique<ListSearch<Paths<kAnyVectors>>>(decoder, size, masks);
}

} // namespace gr::deeptrellis::polar::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif

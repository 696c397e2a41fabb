// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/polar/list_decoder.h"
#include "core/require.h"

#include <array>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/polar/list_decoder.cc"
#include <hwy/foreach_target.h>

#include "core/polar/paths-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::polar::HWY_NAMESPACE {

/// Walks the code's tree for one codeword at a time.
///
/// A node of 2^stage bits reads that many rows of soft values, ln P(0)/P(1), with a lane for each path. It
/// leaves each path's codeword in rows of 32 bits, the first bit highest.
template <class Paths>
class ListSearch {
public:
    explicit ListSearch(const ListDecoder& decoder)
        : decoder_(decoder), code_(decoder.framing().code()), nodes_(decoder.nodes().data()),
          paths_(decoder.list_size(), code_.odd_checks()),
          rows_(1, code_.length() + 4 * (code_.stages() + 1) + 4 * rows_of(code_.length()), paths_.width())
    {
        float* next = rows_[0];
        const auto take = [&](size_t rows) { return std::exchange(next, next + rows * paths_.width()); };
        for (int stage = 0; stage <= code_.stages(); ++stage) {
            const size_t size = size_t{1} << stage;
            soft_[stage] = stage < code_.stages() ? take(size) : channel_.data();
            for (Result& result : results_[stage])
                result = {take(rows_of(size)), take(1)};
        }
    }

    /// Returns the rank of the path that passed, or 0.
    int decode(const float* soft, uint8_t* message)
    {
        const bool informed = load(soft);
        const Result& root = results_[code_.stages()][0];
        paths_.reset();
        given_up_ = false;
        if (nodes_[1] >= Node::kMixed)
            split<kRoot>(1, code_.stages(), root);
        else
            leaf<kRoot>(1, code_.stages(), root);
        if (given_up_) {
            std::fill_n(message, code_.message_bits(), 0);
            return 0;
        }
        const auto [lane, rank] = paths_.choose();
        write(root.word + lane, message);
        return informed ? rank : 0;
    }

private:
    using Node = ListDecoder::Node;
    using V = typename Paths::V;
    static constexpr typename Paths::D d{};
    static constexpr typename Paths::DI di{};
    static constexpr hn::RebindToUnsigned<typename Paths::D> du{};
    static constexpr size_t kLanes = Paths::kLanes;
    static constexpr size_t kRowBits = 32;
    static constexpr size_t kMaxStages = 10;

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

    /// Returns whether enough was received to decide the word. With less, ties pick the word of zeros, whose
    /// CRC usually passes.
    bool load(const float* soft)
    {
        const size_t length = code_.length();
        const auto limit = hn::Set(d, Decoder::max_soft);
        const int* sent_at = code_.sent_at().data();
        for (size_t bit = 0; bit < length; ++bit)
            channel_[bit] = soft[sent_at[bit]];
        size_t received = 0;
        for (size_t bit = 0; bit < length; bit += kLanes) {
            const V raw = hn::Load(d, &channel_[bit]);
            const V value = hn::IfThenZeroElse(hn::IsNaN(raw), hn::Neg(raw));
            received += hn::CountTrue(d, hn::Gt(hn::Abs(value), hn::Zero(d)));
            hn::Store(hn::Min(hn::Max(value, hn::Neg(limit)), limit), d, &channel_[bit]);
        }
        const Framing& framing = decoder_.framing();
        return received >= framing.matching().shortened_bits() / framing.segments() + code_.message_bits() +
                               code_.crc_bits();
    }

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
        const float* soft = soft_[stage];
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
            if (const uint32_t due = decoder_.due_checks()[last_bit])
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
        const float* soft = soft_[stage];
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

    /// The transform is its own inverse, so it turns the codeword back into u.
    void write(const float* word, uint8_t* message) const
    {
        const size_t rows = rows_of(code_.length());
        std::array<uint32_t, Code::max_length / kRowBits> u;
        for (size_t row = 0; row < rows; ++row) {
            uint32_t bits = 0;
            std::memcpy(&bits, word + row * paths_.width(), sizeof bits);
            bits ^= bits << 1 & 0xAAAAAAAA;
            bits ^= bits << 2 & 0xCCCCCCCC;
            bits ^= bits << 4 & 0xF0F0F0F0;
            bits ^= bits << 8 & 0xFF00FF00;
            u[row] = bits ^ bits << 16;
        }
        for (size_t span = 1; span < rows; span *= 2)
            for (size_t top = 0; top < rows; top = (top + span + 1) & ~span)
                u[top] ^= u[top + span];
        const int* positions = code_.word_positions().data();
        for (size_t bit = 0, count = code_.message_bits(); bit < count; ++bit) {
            const size_t position = positions[bit];
            message[bit] = u[position / kRowBits] >> (kRowBits - 1 - position % kRowBits) & 1;
        }
    }

    const ListDecoder& decoder_;
    const Code& code_;
    const Node* nodes_;
    Paths paths_;
    Layers rows_;
    HWY_ALIGN std::array<float, Code::max_length> channel_;
    std::array<float*, kMaxStages + 1> soft_;
    std::array<std::array<Result, 2>, kMaxStages + 1> results_; ///< of a left and a right child
    bool given_up_ = false;
};

template <class Paths>
void search_frames(const ListDecoder& decoder, const float* soft, size_t frames, uint8_t* payloads,
                   int32_t* ranks)
{
    const Framing& framing = decoder.framing();
    const size_t length = framing.code().length(), message_bits = framing.code().message_bits();
    ListSearch<Paths> search(decoder);
    std::vector<float> recovered;
    std::array<uint8_t, 2 * Code::max_length> messages;
    for (size_t frame = 0; frame < frames; ++frame) {
        const float* coded = framing.matching().recover(soft + frame * framing.sent_bits(), 1, recovered);
        int worst = 1;
        for (size_t segment = 0; segment < framing.segments(); ++segment) {
            const int rank = search.decode(coded + segment * length, &messages[segment * message_bits]);
            worst = rank == 0 || worst == 0 ? 0 : std::max(worst, rank);
        }
        framing.unpad(messages.data(), 1, payloads + frame * framing.payload_bits());
        if (ranks)
            ranks[frame] = worst;
    }
}

void decode_lists(const ListDecoder& decoder, const float* soft, size_t frames, uint8_t* payloads,
                  int32_t* ranks)
{
    if (decoder.list_size() <= Paths<1>::kLanes)
        search_frames<Paths<1>>(decoder, soft, frames, payloads, ranks);
    else if (decoder.list_size() <= 2 * Paths<2>::kLanes)
        search_frames<Paths<2>>(decoder, soft, frames, payloads, ranks);
    else
        search_frames<Paths<kAnyVectors>>(decoder, soft, frames, payloads, ranks);
}

} // namespace gr::deeptrellis::polar::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::polar {

HWY_EXPORT(decode_lists);

ListDecoder::ListDecoder(Framing framing, int list_size, bool early_stop)
    : framing_(std::move(framing)), list_size_(list_size)
{
    const Code& code = framing_.code();
    require(list_size >= 1 && list_size <= kMaxListSize, "list_size must be from 1 to ", kMaxListSize,
            ", not ", list_size);
    require(!early_stop || code.crc_bits() > 0, "early stopping needs a code with a CRC");
    const size_t length = code.length();

    nodes_.assign(2 * length, Node::kFrozen);
    std::fill_n(&nodes_[length], code.info_positions().front(), Node::kLeading);
    for (const int position : code.info_positions())
        nodes_[length + position] = Node::kParity;
    for (const int position : code.word_positions())
        nodes_[length + position] = Node::kFork;
    for (size_t node = length - 1; node > 0; --node) {
        const Node left = nodes_[2 * node], right = nodes_[2 * node + 1];
        const Node open = node >= length / 2 ? Node::kFork : Node::kOpen;
        if (left == Node::kLeading || left == Node::kFrozen)
            nodes_[node] = std::min(right, Node::kMixed);
        else
            nodes_[node] = left == open && right == open ? Node::kOpen : Node::kMixed;
    }

    columns_.resize((code.stages() + 1) * length);
    due_checks_.resize(length);
    for (size_t row = 0; row < code.crc_checks().size(); ++row) {
        const std::vector<int>& check = code.crc_checks()[row];
        for (const int position : check)
            columns_[position] |= 1U << row;
        if (early_stop)
            due_checks_[*std::max_element(check.begin(), check.end())] |= 1U << row;
    }
    // A bit of u is the sum of the code bits whose index covers its own.
    for (size_t span = 1, at = length; span < length; span *= 2)
        for (size_t bit = 0; bit < length; ++bit, ++at)
            columns_[at] = columns_[at - length] ^ (bit & span ? columns_[at - length - span] : 0);
    uint32_t complete = 0;
    for (uint32_t& due : due_checks_) {
        complete |= due;
        due = due != 0 ? complete : 0;
    }
}

void ListDecoder::decode(const float* soft, size_t frames, uint8_t* payloads, int32_t* ranks) const
{
    HWY_DYNAMIC_DISPATCH(decode_lists)(*this, soft, frames, payloads, ranks);
}

} // namespace gr::deeptrellis::polar
#endif

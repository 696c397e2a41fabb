// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/polar/false_alarm.h"
#include "core/polar/list_decoder.h"
#include "core/require.h"

#include <array>
#include <cmath>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/polar/list_decoder.cc"
#include <hwy/foreach_target.h>

#include "core/polar/list_search-inl.h"
#include "core/polar/single_path-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::polar::HWY_NAMESPACE {

/// Decodes one codeword at a time, with no more paths than it needs.
///
/// Each try is one more chance for a wrong word to pass, so what may end the search depends on the bits of
/// the CRC that the masks leave.
class GrowingList {
public:
    GrowingList(const ListDecoder& decoder, const CrcMasks& masks)
        : decoder_(decoder), code_(decoder.framing().code()), masks_(masks), single_(decoder),
          check_bits_(code_.crc_bits() - std::log2(static_cast<double>(masks.count())))
    {
        // The single path does not set parity-check bits as a list of 1 does.
        if (decoder.list_size() == 1 && code_.message_bits() + code_.crc_bits() == code_.info_bits())
            return;
        for (const size_t size : kShorterLists)
            if (check_bits_ >= kFairCheckBits && 2 * size <= decoder.list_size())
                sizes_[tries_++] = size;
        sizes_[tries_++] = decoder.list_size();
    }

    Choice decode(const float* soft, uint8_t* message)
    {
        const bool informed = load(soft);
        const uint32_t syndrome = single_.decode(channel_.data(), word_.data());
        Choice choice;
        if (masks_.allow(syndrome) && (tries_ == 0 || trusts_single_path()))
            choice = {1, syndrome};
        for (size_t at = 0; at < tries_ && choice.rank == 0; ++at) {
            if (!lists_[at])
                lists_[at] = make_list(decoder_, sizes_[at], masks_);
            choice = lists_[at]->decode(channel_.data(), word_.data());
        }
        if (choice.rank == 0 && decoder_.stops_early())
            word_.fill(0);
        write(message);
        return informed ? choice : Choice{};
    }

    /// For the last word, which passed. The CRC lets noise through only so often, and only so often does
    /// noise lie this near to any of the words that pass.
    double false_alarm() const
    {
        std::array<float, Code::max_length> agreements;
        for (size_t bit = 0, length = code_.length(); bit < length; ++bit) {
            const auto one = static_cast<int>(word_[bit / kRowBits] >> (kRowBits - 1 - bit % kRowBits) & 1);
            agreements[bit] = channel_[bit] * static_cast<float>(1 - 2 * one);
        }
        for (const int bit : decoder_.framing().matching().shortened())
            agreements[code_.sent_at()[bit]] = 0;
        const double words = std::ldexp(static_cast<double>(masks_.count()), code_.message_bits());
        const size_t paths = std::accumulate(sizes_.begin(), sizes_.end(), size_t{1});
        return std::min({1.0, static_cast<double>(paths) * std::exp2(-check_bits_),
                         words * std::exp(log_chance_of_fit(agreements.data(), code_.length()))});
    }

private:
    static constexpr size_t kRowBits = 32;
    /// Up to 8 paths cost little more than one does in the same kernel.
    static constexpr std::array<size_t, 2> kShorterLists{8, 32};
    /// With fewer, only a word that the whole list would give ends the search.
    static constexpr double kFairCheckBits = 11;
    /// With as many, the CRC is enough.
    static constexpr double kAmpleCheckBits = 16;

    bool trusts_single_path() const
    {
        return check_bits_ >= kAmpleCheckBits || single_.is_likeliest() ||
               (check_bits_ >= kFairCheckBits && single_.was_clear(channel_.data()));
    }

    /// Returns whether enough was received to decide the word. With less, ties pick the word of zeros, whose
    /// CRC usually passes.
    bool load(const float* soft)
    {
        const hn::CappedTag<float, 8> d;
        const size_t length = code_.length();
        const auto limit = hn::Set(d, Decoder::max_soft);
        const int* sent_at = code_.sent_at().data();
        if (sent_at[1] != 1) {
            for (size_t bit = 0; bit < length; ++bit)
                channel_[bit] = soft[sent_at[bit]];
            soft = channel_.data();
        }
        size_t received = 0;
        for (size_t bit = 0; bit < length; bit += hn::Lanes(d)) {
            const auto raw = hn::LoadU(d, soft + bit);
            const auto value = hn::IfThenZeroElse(hn::IsNaN(raw), hn::Neg(raw));
            received += hn::CountTrue(d, hn::Gt(hn::Abs(value), hn::Zero(d)));
            hn::Store(hn::Min(hn::Max(value, hn::Neg(limit)), limit), d, &channel_[bit]);
        }
        const Framing& framing = decoder_.framing();
        return received >= framing.matching().shortened().size() / framing.segments() + code_.message_bits() +
                               code_.crc_bits();
    }

    /// The transform is its own inverse, so it turns the codeword back into u.
    void write(uint8_t* message) const
    {
        const size_t rows = code_.length() / kRowBits;
        Word u;
        for (size_t row = 0; row < rows; ++row) {
            uint32_t bits = word_[row];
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

    using Word = std::array<uint32_t, Code::max_length / kRowBits>;

    const ListDecoder& decoder_;
    const Code& code_;
    const CrcMasks& masks_;
    SinglePath single_;
    double check_bits_;
    size_t tries_ = 0; ///< after the single path
    std::array<size_t, kShorterLists.size() + 1> sizes_{};
    std::array<std::unique_ptr<List>, kShorterLists.size() + 1> lists_;
    Word word_;
    HWY_ALIGN std::array<float, Code::max_length> channel_;
};

/// Ranks and matches may each be null.
void decode_lists(const ListDecoder& decoder, const float* soft, size_t frames, const CrcMasks& masks,
                  uint8_t* payloads, int32_t* ranks, ListDecoder::Match* matches)
{
    const Framing& framing = decoder.framing();
    const size_t length = framing.code().length(), message_bits = framing.code().message_bits();
    GrowingList list(decoder, masks);
    std::vector<float> recovered;
    std::array<uint8_t, 2 * Code::max_length> messages;
    for (size_t frame = 0; frame < frames; ++frame) {
        const float* coded = framing.matching().recover(soft + frame * framing.sent_bits(), 1, recovered);
        int worst = 1;
        for (size_t segment = 0; segment < framing.segments(); ++segment) {
            const auto [rank, mask] =
                list.decode(coded + segment * length, &messages[segment * message_bits]);
            worst = rank == 0 || worst == 0 ? 0 : std::max(worst, rank);
            if (matches)
                matches[frame] =
                    rank > 0 ? ListDecoder::Match{mask, list.false_alarm()} : ListDecoder::Match{};
        }
        framing.unpad(messages.data(), 1, payloads + frame * framing.payload_bits());
        if (ranks)
            ranks[frame] = worst;
    }
}

} // namespace gr::deeptrellis::polar::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::polar {

HWY_EXPORT(decode_lists);

ListDecoder::ListDecoder(Framing framing, int list_size, bool early_stop)
    : framing_(std::move(framing)), list_size_(list_size), early_stop_(early_stop)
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
        else if (right == Node::kOpen && left == (node >= length / 4 ? Node::kFork : Node::kEven))
            nodes_[node] = Node::kEven;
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
    HWY_DYNAMIC_DISPATCH(decode_lists)(*this, soft, frames, {}, payloads, ranks, nullptr);
}

void ListDecoder::search(const float* soft, size_t frames, const CrcMasks& masks, uint8_t* payloads,
                         Match* matches) const
{
    require(framing_.segments() == 1 && uint64_t{~masks.unmasked()} >> framing_.code().crc_bits() == 0,
            "a search needs frames of one segment, and masks that fit their CRC");
    HWY_DYNAMIC_DISPATCH(decode_lists)(*this, soft, frames, masks, payloads, nullptr, matches);
}

} // namespace gr::deeptrellis::polar
#endif

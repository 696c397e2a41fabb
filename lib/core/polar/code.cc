// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/polar/code.h"

#include "core/crc.h"
#include "core/require.h"

#include <algorithm>
#include <array>

namespace gr::deeptrellis::polar {
namespace {

int highest_bit(uint64_t value)
{
    int place = 0;
    while (value >>= 1)
        ++place;
    return place;
}

int reverse_bits(int value, int width)
{
    int reversed = 0;
    for (int bit = 0; bit < width; ++bit)
        reversed |= ((value >> bit) & 1) << (width - 1 - bit);
    return reversed;
}

/// Each check starts with its own bit of the CRC.
Checks make_crc_checks(const Crc& crc, const std::vector<int>& positions)
{
    Checks checks(crc.bits());
    const std::vector<uint32_t> columns = crc.columns(positions.size());
    for (size_t bit = positions.size(); bit-- > 0;)
        for (int row = 0; row < crc.bits(); ++row)
            if ((columns[bit] >> row) & 1)
                checks[row].push_back(positions[bit]);
    return checks;
}

/// The transform is its own inverse, so bit i of u is the sum of the code bits whose index covers i.
Checks make_frozen_checks(const std::vector<int>& positions, int length)
{
    Checks checks;
    for (int frozen = 0; frozen < length; ++frozen) {
        if (std::binary_search(positions.begin(), positions.end(), frozen))
            continue;
        auto& check = checks.emplace_back();
        for (int bit = frozen; bit < length; bit = (bit + 1) | frozen)
            check.push_back(bit);
    }
    return checks;
}

} // namespace

Code::Code(int length, std::vector<int> info_positions, uint64_t crc_polynomial, bool bit_reversed,
           const Precoding& precoding)
    : d_info_positions(std::move(info_positions))
{
    require(length >= min_length && length <= max_length && (length & (length - 1)) == 0,
            "the length must be a power of two from ", min_length, " to ", max_length, ", not ", length);
    require(!d_info_positions.empty(), "a code needs at least one information position");
    std::sort(d_info_positions.begin(), d_info_positions.end());
    for (const int position : d_info_positions)
        require(position >= 0 && position < length, "position ", position, " is out of range 0 to ",
                length - 1);
    const auto repeated = std::adjacent_find(d_info_positions.begin(), d_info_positions.end());
    if (repeated != d_info_positions.end())
        require(false, "position ", *repeated, " is repeated");

    d_stages = highest_bit(length);
    for (int bit = 0; bit < length; ++bit)
        d_sent_at.push_back(bit_reversed ? reverse_bits(bit, d_stages) : bit);
    precode(crc_polynomial, precoding);
    d_frozen_checks = make_frozen_checks(d_info_positions, length);
}

void Code::precode(uint64_t crc_polynomial, const Precoding& precoding)
{
    d_word_positions = precoding.word_positions.empty() ? d_info_positions : precoding.word_positions;
    std::vector<int> filled = d_word_positions;
    for (const auto& check : precoding.parity_checks) {
        const auto precedes = [&](int position) { return position >= 0 && position < check.front(); };
        require(!check.empty() && std::all_of(check.begin() + 1, check.end(), precedes),
                "a parity check's bit must follow those that it adds up");
        filled.push_back(check.front());
    }
    std::sort(filled.begin(), filled.end());
    require(filled == d_info_positions, "the word and the parity bits must fill the information positions");

    d_crc_bits = highest_bit(crc_polynomial);
    require(crc_polynomial == 0 || (d_crc_bits >= 1 && d_crc_bits <= Crc::kMaxBits && (crc_polynomial & 1)),
            "a CRC polynomial needs its leading term, a constant term and a degree of 1 to 32");
    require(message_bits() > 0, "a CRC of ", d_crc_bits, " bits leaves no message in ",
            d_word_positions.size(), " information bits");
    require(d_crc_bits + precoding.parity_checks.size() <= Crc::kMaxBits &&
                uint64_t{precoding.crc_mask} >> d_crc_bits == 0,
            "a code has at most 32 checks, and its mask must fit its CRC");
    const Crc crc(d_crc_bits, crc_polynomial);
    const uint32_t start = crc.of(std::vector<uint8_t>(precoding.leading_ones, 1), 0);
    d_odd_checks = crc.shift(start, message_bits()) ^ precoding.crc_mask;
    d_crc_checks = make_crc_checks(crc, d_word_positions);
    d_crc_checks.insert(d_crc_checks.end(), precoding.parity_checks.begin(), precoding.parity_checks.end());
}

void Code::encode(const uint8_t* messages, size_t frames, uint8_t* words) const
{
    // Each bit of a word holds another frame, so one pass over the graph encodes 64.
    constexpr size_t batch = 64;
    const int size = length();
    const int payload = message_bits();
    std::array<uint64_t, max_length> u;
    for (size_t first = 0; first < frames; first += batch) {
        const size_t count = std::min(batch, frames - first);
        std::fill_n(u.begin(), size, 0);
        for (size_t frame = 0; frame < count; ++frame)
            for (int bit = 0; bit < payload; ++bit)
                u[d_word_positions[bit]] |= uint64_t{messages[(first + frame) * payload + bit] & 1U} << frame;
        for (size_t row = 0; row < d_crc_checks.size(); ++row) {
            const std::vector<int>& check = d_crc_checks[row];
            u[check.front()] = -uint64_t{d_odd_checks >> row & 1};
            for (size_t term = 1; term < check.size(); ++term)
                u[check.front()] ^= u[check[term]];
        }
        for (int span = 1; span < size; span *= 2)
            for (int group = 0; group < size; group += 2 * span)
                for (int top = group; top < group + span; ++top)
                    u[top] ^= u[top + span];
        for (size_t frame = 0; frame < count; ++frame)
            for (int bit = 0; bit < size; ++bit)
                words[(first + frame) * size + bit] = (u[d_sent_at[bit]] >> frame) & 1;
    }
}

} // namespace gr::deeptrellis::polar

#include "core/polar/code.h"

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

Checks make_crc_checks(const std::vector<int>& positions, uint64_t polynomial)
{
    const int degree = highest_bit(polynomial);
    const int count = static_cast<int>(positions.size());
    require(degree >= 1 && degree <= 32 && (polynomial & 1),
            "a CRC polynomial needs its leading term, a constant term and a degree of 1 to 32");
    require(degree < count, "a CRC of ", degree, " bits leaves no message in ", count, " information bits");

    // The bit that stands k places from the end adds x^k to the remainder.
    Checks checks(degree);
    uint64_t remainder = 1;
    for (int bit = count - 1; bit >= 0; --bit) {
        for (int row = 0; row < degree; ++row)
            if ((remainder >> row) & 1)
                checks[row].push_back(positions[bit]);
        remainder <<= 1;
        if (remainder >> degree)
            remainder ^= polynomial;
    }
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

Code::Code(int length, std::vector<int> info_positions, uint64_t crc_polynomial, bool bit_reversed)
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
    if (crc_polynomial != 0)
        d_crc_checks = make_crc_checks(d_info_positions, crc_polynomial);
    d_frozen_checks = make_frozen_checks(d_info_positions, length);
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
                u[d_info_positions[bit]] |= uint64_t{messages[(first + frame) * payload + bit] & 1U} << frame;
        for (const auto& check : d_crc_checks)
            for (size_t term = 1; term < check.size(); ++term)
                u[check.front()] ^= u[check[term]];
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

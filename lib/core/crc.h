// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::deeptrellis {

/// A cyclic redundancy check of up to 32 bits, computed and sent highest term first.
///
/// A CRC is linear, and decoders use it that way: each bit of a word (a message and then its CRC) has a
/// column, and the word passes if the columns of its ones add up to `shift(initial value, message bits)`.
class Crc {
public:
    static constexpr int kMaxBits = 32;

    /// The polynomial's leading term may be left out. A width of 0 is a check that every word passes.
    constexpr Crc(int bits, uint64_t polynomial)
        : bits_(bits), divisor_(uint64_t{1} << bits | (bits > 0 ? polynomial : 0))
    {
    }

    constexpr int bits() const { return bits_; }

    /// The register after one more message bit.
    constexpr uint32_t step(uint32_t state, unsigned bit) const
    {
        const uint64_t next = (uint64_t{state} << 1) ^ (uint64_t{bit & 1} << bits_);
        return static_cast<uint32_t>(next >> bits_ ? next ^ divisor_ : next);
    }

    /// The register after this many zeros, which is `state` times x^count.
    constexpr uint32_t shift(uint32_t state, size_t count) const
    {
        for (; count > 0; --count)
            state = step(state, 0);
        return state;
    }

    /// The CRC of a message of one bit a byte.
    uint32_t of(const std::vector<uint8_t>& message, uint32_t initial) const
    {
        for (const uint8_t bit : message)
            initial = step(initial, bit);
        return initial;
    }

    /// What each bit of a word adds to its syndrome: x^k for the bit that stands k places from the end.
    std::vector<uint32_t> columns(size_t word_bits) const
    {
        std::vector<uint32_t> result(word_bits);
        uint32_t column = bits_ > 0 ? 1 : 0;
        for (size_t bit = word_bits; bit-- > 0; column = step(column, 0))
            result[bit] = column;
        return result;
    }

private:
    int bits_;
    uint64_t divisor_;
};

} // namespace gr::deeptrellis

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::deeptrellis::polar {

/// Parity checks, each a list of the positions whose bits add to zero.
using Checks = std::vector<std::vector<int>>;

/// What 5G does to a word, a message and then its CRC, on its way into u. The defaults do nothing.
struct Precoding {
    std::vector<int> word_positions; ///< where each of its bits goes; if empty, they go in rising order
    int leading_ones = 0;            ///< the CRC is that of this many ones and then the message
    uint32_t crc_mask = 0;           ///< added to the CRC
    Checks parity_checks; ///< in each, the first position holds the sum of the rest, which precede it
};

/// A polar code with an optional CRC.
///
/// The message and then its CRC fill the information positions of u in rising order, the other positions are
/// zero, and the codeword is u times the Kronecker power of [1 0; 1 1]. It is sent in bit-reversed order, as
/// Arikan and gr-fec do, or as it stands, as 5G does.
class Code {
public:
    static constexpr int min_length = 32;
    static constexpr int max_stages = 10;
    static constexpr int max_length = 1 << max_stages;

    /// crc_polynomial includes its leading term (0x61 is x^6 + x^5 + 1), or is 0 for no CRC.
    Code(int length, std::vector<int> info_positions, uint64_t crc_polynomial, bool bit_reversed,
         const Precoding& precoding = {});

    int length() const { return static_cast<int>(d_sent_at.size()); }
    int stages() const { return d_stages; }
    int info_bits() const { return static_cast<int>(d_info_positions.size()); }
    int crc_bits() const { return d_crc_bits; }
    int message_bits() const { return static_cast<int>(d_word_positions.size()) - crc_bits(); }
    const std::vector<int>& info_positions() const { return d_info_positions; }

    /// Where in u each bit of the message, and then of the CRC, is.
    const std::vector<int>& word_positions() const { return d_word_positions; }

    /// Where in the frame each bit of the Kronecker product is sent.
    const std::vector<int>& sent_at() const { return d_sent_at; }

    /// The CRC's checks on u, in systematic form, and then any parity checks: at most 32 in all.
    const Checks& crc_checks() const { return d_crc_checks; }

    /// Bit r is set if the bits of check r add up to one, not to zero.
    uint32_t odd_checks() const { return d_odd_checks; }

    /// The frozen bits' checks on the Kronecker product.
    const Checks& frozen_checks() const { return d_frozen_checks; }

    /// [frames, message_bits] to [frames, length], a bit in the lowest place of each byte.
    void encode(const uint8_t* messages, size_t frames, uint8_t* words) const;

private:
    void precode(uint64_t crc_polynomial, const Precoding& precoding);

    int d_stages = 0;
    int d_crc_bits = 0;
    uint32_t d_odd_checks = 0;
    std::vector<int> d_word_positions;
    std::vector<int> d_info_positions;
    std::vector<int> d_sent_at;
    Checks d_crc_checks;
    Checks d_frozen_checks;
};

} // namespace gr::deeptrellis::polar

#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::deeptrellis::polar {

/// Parity checks, each a list of the positions whose bits add to zero.
using Checks = std::vector<std::vector<int>>;

/// A polar code with an optional CRC.
///
/// The message and then its CRC fill the information positions of u in rising order, the other positions are
/// zero, and the codeword is u times the Kronecker power of [1 0; 1 1]. It is sent in bit-reversed order, as
/// Arikan and gr-fec do, or as it stands, as 5G does.
class Code {
public:
    static constexpr int min_length = 32;
    static constexpr int max_length = 1024;

    /// crc_polynomial includes its leading term (0x61 is x^6 + x^5 + 1), or is 0 for no CRC.
    Code(int length, std::vector<int> info_positions, uint64_t crc_polynomial, bool bit_reversed);

    int length() const { return static_cast<int>(d_sent_at.size()); }
    int stages() const { return d_stages; }
    int info_bits() const { return static_cast<int>(d_info_positions.size()); }
    int crc_bits() const { return static_cast<int>(d_crc_checks.size()); }
    int message_bits() const { return info_bits() - crc_bits(); }
    const std::vector<int>& info_positions() const { return d_info_positions; }

    /// Where in the frame each bit of the Kronecker product is sent.
    const std::vector<int>& sent_at() const { return d_sent_at; }

    /// The CRC's checks on u, in systematic form.
    const Checks& crc_checks() const { return d_crc_checks; }

    /// The frozen bits' checks on the Kronecker product.
    const Checks& frozen_checks() const { return d_frozen_checks; }

    /// [frames, message_bits] to [frames, length], a bit in the lowest place of each byte.
    void encode(const uint8_t* messages, size_t frames, uint8_t* words) const;

private:
    int d_stages = 0;
    std::vector<int> d_info_positions;
    std::vector<int> d_sent_at;
    Checks d_crc_checks;
    Checks d_frozen_checks;
};

} // namespace gr::deeptrellis::polar

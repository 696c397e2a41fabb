// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::deeptrellis::marker {

/// A binary code given by sparse parity checks, which need not be independent.
class Ldpc {
public:
    static constexpr int max_length = 1 << 16;
    static constexpr size_t max_edges = 1 << 21;
    /// Checks are decoded in groups of this many, whatever the vector width.
    static constexpr int group = 16;

    /// Each check lists its bits, from 0.
    Ldpc(int length, std::vector<std::vector<int32_t>> checks);

    size_t length() const { return d_length; }

    /// Where the message stands in a codeword: as far to the front as the checks allow.
    const std::vector<int32_t>& message_positions() const { return d_message_positions; }

    void encode(const uint8_t* message, uint8_t* codeword) const;

private:
    friend class SumProduct;

    void eliminate();
    void lay_out_edges();

    size_t d_length;
    std::vector<std::vector<int32_t>> d_checks;
    std::vector<int32_t> d_message_positions;
    /// For each parity bit, a packed sum of checks in which it is the last bit. Empty for message bits.
    std::vector<std::vector<uint64_t>> d_rule;
    /// The bit on each edge, [group of checks][edge of a check][check]. Bit `length` pads.
    std::vector<int32_t> d_edge_bits;
    std::vector<int> d_group_degrees;
};

/// The sum-product decoder, flooding. Soft bits are ln P(1)/P(0).
class SumProduct {
public:
    explicit SumProduct(const Ldpc& code);

    /// Starts afresh, and stops early once every check holds. Returns whether they do.
    bool decode(const float* soft, int iterations);

    const float* posterior() const { return d_posterior.data(); }

    void read_message(uint8_t* message) const;

private:
    bool satisfied() const;

    const Ldpc& d_code;
    std::vector<float> d_posterior;
    std::vector<float> d_replies;
    std::vector<float> d_scratch;
};

} // namespace gr::deeptrellis::marker

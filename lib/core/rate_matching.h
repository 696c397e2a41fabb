// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::deeptrellis {

/// Rate matching: which of a code's bits are sent, how often, and in what order.
class RateMatching {
public:
    /// In `sources`, a sent bit that is always zero and carries nothing.
    static constexpr int kPadding = -1;

    /// `sources` names the coded bit that each sent bit carries. `shortened` lists coded bits that are not
    /// sent because they are always zero; any other that is not sent is punctured.
    RateMatching(size_t coded_bits, std::vector<int> sources, std::vector<int> shortened = {});

    /// Sends every coded bit once, in order.
    explicit RateMatching(size_t coded_bits);

    size_t coded_bits() const { return coded_bits_; }
    size_t sent_bits() const { return sources_.size(); }
    const std::vector<int>& shortened() const { return shortened_; }

    /// [frames, coded_bits] to [frames, sent_bits].
    void select(const uint8_t* coded, size_t frames, uint8_t* sent) const;

    /// Adds up the soft bits, ln P(1)/P(0), of each coded bit: [frames, sent_bits] to [frames, coded_bits].
    /// A NaN is an erasure. Returns `sent` itself if there is nothing to undo, and otherwise the scratch.
    const float* recover(const float* sent, size_t frames, std::vector<float>& scratch) const;

private:
    size_t coded_bits_;
    std::vector<int> sources_;
    std::vector<int> shortened_;
    bool is_identity_;
};

} // namespace gr::deeptrellis

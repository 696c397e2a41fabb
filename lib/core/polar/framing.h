// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/polar/code.h"
#include "core/rate_matching.h"

namespace gr::deeptrellis::polar {

/// How a payload becomes a frame. Zeros are put before it until it fills one or two messages (5G's segments),
/// each is encoded, and the codewords go through rate matching together.
class Framing {
public:
    /// A frame is one codeword as it stands.
    explicit Framing(Code code);

    /// `sources` and `shortened` are as for RateMatching, over the segments' codewords end to end.
    Framing(Code code, size_t payload_bits, std::vector<int> sources, std::vector<int> shortened);

    const Code& code() const { return code_; }
    const RateMatching& matching() const { return matching_; }
    size_t segments() const { return matching_.coded_bits() / code_.length(); }
    size_t payload_bits() const { return payload_bits_; }
    size_t sent_bits() const { return matching_.sent_bits(); }

    /// A frame's messages end to end: the payload and the zeros before it.
    size_t padded_bits() const { return segments() * code_.message_bits(); }

    /// [frames, payload_bits] to [frames, sent_bits].
    void encode(const uint8_t* payloads, size_t frames, uint8_t* sent) const;

    /// [frames, padded_bits] to [frames, payload_bits].
    void unpad(const uint8_t* messages, size_t frames, uint8_t* payloads) const;

private:
    Code code_;
    size_t payload_bits_;
    RateMatching matching_;
};

} // namespace gr::deeptrellis::polar

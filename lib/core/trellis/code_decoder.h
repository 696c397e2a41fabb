// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/trellis/code_viterbi.h"

namespace gr::deeptrellis::trellis {

/// Decodes frames of a convolutional code from soft bits, however the frames are terminated.
class CodeDecoder {
public:
    explicit CodeDecoder(const Trellis& code);

    /// The steps beyond a bit that are worth receiving before deciding it.
    size_t depth() const { return d_depth; }

    /// A frame of `steps` bits and then `tail` steps whose bits are not wanted.
    void decode(const float* soft, size_t steps, size_t tail, int start, int end, uint8_t* bits);

    /// A frame that ends in the state in which it starts. The search wraps round it by depth() either way.
    void decode_circular(const float* soft, size_t steps, uint8_t* bits);

    /// The next part of an endless stream, followed by `look_ahead` steps that will come again.
    void decode_onward(const float* soft, size_t steps, size_t look_ahead, uint8_t* bits);

private:
    CodeViterbi d_search;
    size_t d_rate;
    size_t d_depth;
    std::vector<float> d_carried; ///< metrics at the end of the stream so far
    std::vector<float> d_wrapped;
};

} // namespace gr::deeptrellis::trellis

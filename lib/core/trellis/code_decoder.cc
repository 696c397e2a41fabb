// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/trellis/code_decoder.h"

#include <algorithm>

namespace gr::deeptrellis::trellis {

CodeDecoder::CodeDecoder(const Trellis& code)
    : d_search(code), d_rate(bits_per_symbol("outputs", code.outputs())), d_depth(8 * code.memory()),
      d_carried(code.states())
{
}

void CodeDecoder::decode(const float* soft, size_t steps, size_t tail, int start, int end, uint8_t* bits)
{
    d_search.reset(start);
    d_search.advance_soft(soft, steps + tail);
    d_search.trace_from(end, 0, steps, bits);
}

void CodeDecoder::decode_circular(const float* soft, size_t steps, uint8_t* bits)
{
    const size_t total = steps + 2 * d_depth;
    float* wrapped = room_for(d_wrapped, total * d_rate);
    for (size_t done = 0, at = (steps - d_depth % steps) % steps; done < total; at = 0) {
        const size_t count = std::min(steps - at, total - done);
        std::copy_n(soft + at * d_rate, count * d_rate, wrapped + done * d_rate);
        done += count;
    }
    d_search.reset(any_state);
    d_search.advance_soft(wrapped, total);
    d_search.trace_from(any_state, d_depth, steps, bits);
}

void CodeDecoder::decode_onward(const float* soft, size_t steps, size_t look_ahead, uint8_t* bits)
{
    d_search.reset(d_carried.data());
    d_search.advance_soft(soft, steps);
    std::copy_n(d_search.metrics(), d_carried.size(), d_carried.begin());
    d_search.advance_soft(soft + steps * d_rate, look_ahead);
    d_search.trace_from(any_state, 0, steps, bits);
}

} // namespace gr::deeptrellis::trellis

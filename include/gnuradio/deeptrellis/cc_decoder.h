// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/deeptrellis/api.h>
#include <gnuradio/fec/cc_common.h>
#include <gnuradio/fec/generic_decoder.h>

#include <string>
#include <vector>

namespace gr::deeptrellis {

/// Replaces fec::code::cc_decoder, for k from 3 to 9 and 2 to 4 polynomials. It takes soft bits as floats
/// of any scale, positive for 1. Polynomials and states have the newest bit lowest, as in gr-fec.
class DEEPTRELLIS_API cc_decoder {
public:
    static fec::generic_decoder::sptr make(int frame_size, int k, int rate, const std::vector<int>& polys,
                                           int start_state = 0, int end_state = -1,
                                           cc_mode_t mode = CC_STREAMING, bool padded = false);
};

/// The same decoder as a block, from a stream of soft bits to one bit a byte. It asks for large buffers, so
/// it wakes far less often than the stock deployment.
class DEEPTRELLIS_API cc_decoder_fb : virtual public gr::block {
public:
    using sptr = std::shared_ptr<cc_decoder_fb>;
    static sptr make(int frame_size, int k, int rate, const std::vector<int>& polys, int start_state = 0,
                     int end_state = -1, cc_mode_t mode = CC_STREAMING, bool padded = false);
};

/// Puts a soft bit of 0, an erasure, in the place of each bit that puncturing removed. The pattern is a
/// string such as "1101", with 0 for a bit that was not sent, as the FEC deployments take it. A delay
/// rotates it to the right, as in fec::puncture_bb.
class DEEPTRELLIS_API depuncture_ff : virtual public gr::block {
public:
    using sptr = std::shared_ptr<depuncture_ff>;
    static sptr make(const std::string& puncpat, int delay = 0);
};

} // namespace gr::deeptrellis

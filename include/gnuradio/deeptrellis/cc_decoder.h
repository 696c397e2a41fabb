#pragma once

#include <gnuradio/deeptrellis/api.h>
#include <gnuradio/fec/cc_common.h>
#include <gnuradio/fec/generic_decoder.h>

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

} // namespace gr::deeptrellis

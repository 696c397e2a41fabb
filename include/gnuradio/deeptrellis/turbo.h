// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/deeptrellis/api.h>
#include <gnuradio/deeptrellis/trellis_tables.h>

namespace gr::deeptrellis {

/// A bit-interleaved coded link. A frame is the pilots and then the terminated, interleaved code word, and
/// the channel begins it in state 0.
struct turbo_link {
    trellis_tables channel;
    trellis_tables code;
    int message_bits;
    std::vector<int> interleaver; ///< sent bit i is coded bit interleaver[i]; empty for none
    std::vector<uint8_t> pattern; ///< a coded bit is sent once for each entry, inverted where that is 1
    std::vector<uint8_t> pilots;  ///< channel inputs
};

/// From message bits, one a byte, to frames of channel inputs.
class DEEPTRELLIS_API turbo_transmitter : virtual public gr::block {
public:
    using sptr = std::shared_ptr<turbo_transmitter>;
    static sptr make(const turbo_link& link);
};

/// From the channel costs of whole frames to message bits. Iterations count the returns to the detector.
class DEEPTRELLIS_API turbo_equalizer : virtual public gr::block {
public:
    using sptr = std::shared_ptr<turbo_equalizer>;
    static sptr make(const turbo_link& link, int iterations = 2, bool max_log = false);

    virtual void set_iterations(int iterations) = 0;
};

} // namespace gr::deeptrellis

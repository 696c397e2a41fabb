// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/deeptrellis/api.h>

namespace gr::deeptrellis {

/// Makes one complex stream of two antennas', for a narrow signal at their centre. It follows the signal's
/// fades and cancels a wide interferer. Samples keep their numbers, and the first input's tags pass.
class DEEPTRELLIS_API antenna_combiner : virtual public gr::block {
public:
    using sptr = std::shared_ptr<antenna_combiner>;

    /// `bandwidth` is the signal's, in the unit of `samp_rate`: its symbol rate, or more for wide FSK.
    static sptr make(double samp_rate, double bandwidth);
};

} // namespace gr::deeptrellis

#pragma once

#include <gnuradio/block.h>
#include <gnuradio/deeptrellis/api.h>

namespace gr::deeptrellis {

/// A coherent GFSK demodulator with its own timing and carrier recovery.
///
/// Complex samples in; one float for each symbol out, ln P(1)/P(0), where 1 is the higher frequency.
class DEEPTRELLIS_API gfsk_demod : virtual public gr::block {
public:
    using sptr = std::shared_ptr<gfsk_demod>;

    /// `max_carrier_offset` is in symbol rates, either way.
    static sptr make(double samples_per_symbol, double bt = 0.5, double mod_index = 0.5,
                     double max_carrier_offset = 0.05);
};

} // namespace gr::deeptrellis

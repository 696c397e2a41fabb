#pragma once

#include <gnuradio/block.h>
#include <gnuradio/deeptrellis/api.h>
#include <gnuradio/deeptrellis/ble_settings.h>

namespace gr::deeptrellis {

/// Finds Bluetooth LE packets in a complex stream, on one channel or on all that fit.
///
/// Port `bursts` carries one PDU for each packet, in order of time: its samples at 4 Msps, for ble_decoder.
/// `rx_time` tags set the packets' time; `rx_freq` and `rx_rate` tags retune the block.
class DEEPTRELLIS_API ble_burst_finder : virtual public gr::block {
public:
    using sptr = std::shared_ptr<ble_burst_finder>;

    /// With `threads` 0 the count follows the channels and the cores. It never changes the results.
    static sptr make(const ble_settings& settings, int threads = 0);

    /// Counts of `samples`, `nonfinite` samples, `syncs` and `links` followed.
    virtual std::map<std::string, uint64_t> stats() const = 0;
};

} // namespace gr::deeptrellis

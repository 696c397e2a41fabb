// SPDX-License-Identifier: GPL-3.0-or-later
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

    /// Counts of `samples`, `nonfinite` samples, `syncs`, `links` followed, `links_found` blindly,
    /// `links_dropped` from a full table, `unexplained_bursts` on data channels, and `shed_samples` that were
    /// received with less effort. `phase_noise_mrad` is the radio's, as the latest packets show it.
    virtual std::map<std::string, uint64_t> stats() const = 0;

    /// These retune a running block from the next sample on, and it keeps the links that it follows. While no
    /// channel is in the band, it says so in the log and receives nothing.
    virtual void set_samp_rate(double samp_rate) = 0;
    virtual void set_channel(std::optional<int> channel) = 0;
    virtual void set_freq(std::optional<double> freq) = 0;

    /// In words, what a live block is leaving out to keep up; empty when nothing.
    virtual std::string shedding() const = 0;
};

} // namespace gr::deeptrellis

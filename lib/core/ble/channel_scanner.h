// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/band_plan.h"
#include "core/ble/channel_streams.h"
#include "core/ble/coded_detector.h"
#include "core/ble/defences.h"
#include "core/ble/packet_search.h"
#include "core/ble/uncoded_detector.h"

#include <list>

namespace gr::deeptrellis::ble {

/// What a finder may leave out when the machine cannot keep up.
struct Effort {
    bool extra_passes = true; ///< searching through echoes and beneath other packets
    bool le2m = true;
    bool listen = true;
};

/// A packet whose address has been found and whose header has been read. Times count channel samples from the
/// start of the stream.
struct Arrival {
    Sighting sighting;
    Link link;
    double end; ///< of the longest packet that the header may stand for
    double likeliest_end;
    float amplitude, snr;
    bool may_announce;

    /// Found by looser rules, so that only a good CRC shows it to be a packet.
    bool tentative = false;

    bool beneath = false; ///< it was found only by cancelling a stronger signal

    bool stale = false;  ///< its samples have been cleaned since its header was read
    bool done = false;   ///< it has been passed on or dropped
    bool failed = false; ///< to decode in the finder, on the samples as they now are
    int attempts = 0;
    Bits subtracted = {}; ///< its symbols, once they have been taken out of the samples

    double start() const { return sighting.packet_start(); }
    bool overlaps(const Arrival& other) const
    {
        return this != &other && start() < other.likeliest_end && other.start() < likeliest_end;
    }

    /// Clean enough for its length to be right, and for its power to stand out.
    bool is_clean() const { return snr > 4 && !tentative && subtracted.empty(); }
    float power_with_noise() const
    {
        return amplitude * amplitude * (1 + kChannelRate / symbol_rate(sighting.phy) / snr);
    }
};

/// Runs the detectors along one channel, confirms what they sight, and reads the headers.
class ChannelScanner {
public:
    /// Samples before position() in which a packet that has not been found yet may begin.
    static constexpr int kLookBack = 2304;

    ChannelScanner(const ChannelPlan& plan, double samp_rate, Defences defences);

    ChannelStreams& streams() { return streams_; }
    const ChannelStreams& streams() const { return streams_; }
    int64_t position() const { return position_; }

    /// No packet is found that begins before this.
    double earliest() const { return earliest_; }

    /// Forgets all samples and packets. The next samples to be appended have this index.
    void start_afresh(int64_t index);

    /// Searches as far as the samples allow.
    void scan(const std::vector<Link>& links, Effort effort);

    /// Goes back to search for packets that begin at `from` or later, in samples that have been changed up to
    /// `until`.
    void rewind(double from, double until);

    /// Drops what no packet that begins at `index` or later can need. No earlier one is found afterwards.
    void forget_before(double index);

    std::list<Arrival> arrivals;
    std::vector<int64_t> busy_strides; ///< the recent ones, on the grid from the start of the stream

private:
    void restart(int64_t position);
    void scan_uncoded(const std::vector<Link>& links);
    void scan_coded(const std::vector<Link>& links);
    void scan_onsets(const std::vector<Link>& links);
    void confirm(Sighting sighting, const Link& link);
    bool may_have_echoes(const Sighting& sighting) const;
    bool is_over_the_noise(const Sighting& sighting, const Sync& sync) const;
    bool is_filled_by_a_packet(int64_t from, int64_t until) const;
    bool is_data_of_another(const Sighting& sighting, const Sync& sync) const;

    ChannelPlan plan_;
    double samp_rate_;
    Defences defences_;
    Effort effort_;
    ChannelStreams streams_;
    UncodedDetector le1m_{Phy::le1m}, le2m_{Phy::le2m};
    CodedDetector coded_, coded_under_interferer_;
    int64_t position_ = 0, origin_ = 0, began_ = 0;
    unsigned busy_ = 0; ///< a bit for each recent stride that the uncoded detectors searched, the last lowest
    double earliest_ = -kLookBack;
    std::vector<Sighting> sightings_;
};

} // namespace gr::deeptrellis::ble

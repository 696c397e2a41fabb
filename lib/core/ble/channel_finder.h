#pragma once

#include "core/ble/band_plan.h"
#include "core/ble/channel_streams.h"
#include "core/ble/coded_detector.h"
#include "core/ble/uncoded_detector.h"

namespace gr::deeptrellis::ble {

/// What a finder may leave out when the machine cannot keep up.
struct Effort {
    bool extra_passes = true; ///< searching through echoes and beneath other packets
    bool le2m = true;
    bool listen = true;
};

/// Finds the packets of one channel, reads their headers, and cuts out as many samples as they may need.
class ChannelFinder {
public:
    ChannelFinder(const ChannelPlan& plan, double samp_rate, bool follow_links);

    int channel() const { return plan_.index; }

    void set_effort(Effort effort) { effort_ = effort; }

    /// Append the channel's samples here, then call scan().
    dsp::Tape& input() { return streams_.wide(); }

    /// Searches what has arrived. `end` is where the stream ends, once that is known; silence follows it.
    void scan(const std::vector<Link>& links, std::optional<int64_t> end);

    /// No burst that is still to come starts before this sample.
    double horizon() const;

    /// What scan() has completed, for the caller to take away.
    std::vector<Find> finds;
    std::vector<Link> announced;

private:
    struct Pending {
        Sighting sighting; ///< its position counts from the start of the stream
        Link link;
        double end;
        double likeliest_end;
        float amplitude, snr;
        bool may_announce;

        /// Clean enough for its length to be right, and for its power to stand out.
        bool is_clean() const { return snr > 4; }
        float power_with_noise() const
        {
            return amplitude * amplitude * (1 + kChannelRate / symbol_rate(sighting.phy) / snr);
        }
    };

    void scan_uncoded(const std::vector<Link>& links);
    void scan_coded(const std::vector<Link>& links);
    void confirm(Sighting sighting, const Link& link);
    bool is_filled_by_a_packet(int64_t from, int64_t until) const;
    bool is_data_of_another(const Sighting& sighting, const Sync& sync) const;
    void cut_out(const Pending& pending, int64_t end);

    ChannelPlan plan_;
    double samp_rate_;
    bool follow_links_;
    Effort effort_;
    ChannelStreams streams_;
    UncodedDetector le1m_{Phy::le1m}, le2m_{Phy::le2m};
    CodedDetector coded_, coded_under_interferer_;
    int64_t position_ = 0;
    std::vector<Sighting> sightings_, recent_;
    std::vector<Pending> pending_, on_air_;
};

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/band_plan.h"
#include "core/ble/detect/coded.h"
#include "core/ble/detect/confirm.h"
#include "core/ble/detect/link_set.h"
#include "core/ble/detect/uncoded.h"

#include <map>

namespace gr::deeptrellis::ble {

/// Runs the detectors along one channel, and has what they sight confirmed.
class ChannelScanner {
public:
    /// Samples before position() in which a packet that has not been found yet may begin.
    static constexpr int kLookBack = 2304;

    ChannelScanner(const ChannelPlan& plan, double samp_rate);

    ChannelStreams& streams() { return streams_; }
    const ChannelStreams& streams() const { return streams_; }
    int64_t position() const { return position_; }

    /// No packet is found that begins before this.
    double earliest() const { return earliest_; }

    /// Forgets all samples and packets. The next samples to be appended have this index.
    void start_afresh(int64_t index);

    /// Searches as far as the samples allow.
    void scan(const LinkSet& links, band::Effort effort, float phase_noise);

    /// Goes back to search for packets that begin at `from` or later, in samples that have been changed up to
    /// `until`.
    void rewind(double from, double until);

    /// Whether a link has failed so often here that its packets should be checked, and each good one reported
    /// to vouch().
    bool is_on_trial(uint32_t access_address) const;
    void vouch(uint32_t access_address);

    /// Drops what no packet that begins at `index` or later can need. No earlier one is found afterwards.
    void forget_before(double index);

    Arrivals arrivals;
    std::vector<int64_t> busy_strides; ///< the recent ones of those, on the grid from the start of the stream

private:
    void restart(int64_t position);
    void earn_until(int64_t index);
    void scan_uncoded(const LinkSet& links);
    void scan_coded(const LinkSet& links);
    void scan_onsets(const LinkSet& links);
    Confirmer confirmer(bool is_doubted = false)
    {
        const band::Effort effort =
            effort_.without(is_doubted ? band::Effort::kDearPasses | band::Effort::phase_noise : 0);
        return {streams_,
                arrivals,
                echo_searches_,
                {plan_.whitening, earliest_, effort, phase_noise_, is_doubted}};
    }
    void confirm(Sighting sighting, const Link& link);
    bool is_buried(const Sighting& sighting) const;

    ChannelPlan plan_;
    double samp_rate_;
    band::Effort effort_;
    float phase_noise_ = 0;
    band::Allowance echo_searches_{
        {finding::kEchoSearchesPerSecond, finding::kEchoSearchesPerPacket, finding::kMostEchoSearchesSaved}};
    ChannelStreams streams_;
    UncodedDetector le1m_{Phy::le1m}, le2m_{Phy::le2m};
    CodedDetector coded_, coded_under_interferer_;
    int64_t position_ = 0, origin_ = 0, began_ = 0, earned_until_ = 0;
    unsigned narrow_ =
        0; ///< a bit for each recent stride with a narrow signal that no packet explains, the last lowest
    double earliest_ = -kLookBack;
    std::vector<Sighting> sightings_;
    std::map<uint32_t, band::Allowance> trust_; ///< for each followed link that has lately drawn on its own
};

} // namespace gr::deeptrellis::ble

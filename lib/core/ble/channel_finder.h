// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/busy_air.h"
#include "core/ble/channel_scanner.h"
#include "core/ble/occupancy.h"
#include "core/ble/tone_watch.h"

namespace gr::deeptrellis::ble {

/// Finds the packets of one channel, and cuts out as many samples as they may need. Tones and the stronger of
/// colliding packets are subtracted from the channel's samples, which are then searched again.
class ChannelFinder {
public:
    ChannelFinder(const ChannelPlan& plan, double samp_rate, bool follow_links);

    int channel() const { return plan_.index; }

    void set_effort(Effort effort) { effort_ = effort; }

    /// Takes this channel's part of a chunk. Returns false if the channel rests, being empty or shed: input()
    /// then moves on without samples, and scan() has nothing to do.
    bool take(const dsp::Channelizer& channelizer, size_t index);

    /// The channel's samples. What take() or the caller appends here, scan() searches.
    dsp::Tape& input() { return scanner_.streams().wide(); }

    /// Searches what has arrived. `end` is where the stream ends, once that is known; silence follows it.
    void scan(const std::vector<Link>& links, std::optional<int64_t> end);

    /// No burst that is still to come starts before this sample.
    double horizon() const;

    /// What scan() has completed, for the caller to take away.
    std::vector<Find> finds;
    std::vector<Link> announced;

private:
    int64_t wake(const dsp::Channelizer& channelizer);
    bool can_rest() const;
    bool settle(Arrival& arrival, int64_t until);
    bool has_neighbour(const Arrival& arrival) const;
    bool leaves_more_than_noise(const Packet& packet) const;
    bool collides(const Arrival& arrival, int64_t until) const;
    bool may_be_remains(const Arrival& arrival, const Bits* decoded) const;
    Burst cut_out(const Arrival& arrival, int64_t until) const;
    void pass_on(Arrival& arrival, Burst burst);
    void subtract(Arrival& arrival, const Packet& packet, Bits symbols, int64_t until);

    ChannelPlan plan_;
    bool follow_links_;
    Defences defences_ = Defences::of_thread();
    Effort effort_;
    ChannelScanner scanner_;
    ToneWatch tones_;
    Occupancy occupancy_;
    std::optional<int64_t> resting_; ///< the start of the chunk that was last passed over
    BusyAir busy_air_;
};

} // namespace gr::deeptrellis::ble

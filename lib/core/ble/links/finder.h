// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/band_plan.h"
#include "core/ble/links/burst_watch.h"

#include <deque>

namespace gr::deeptrellis::ble {

/// Accounts for the bursts on the data channels that no known access address explains, and finds the links
/// that sent them.
///
/// Each burst is read blindly, which gives an access address and the one CRC start that fits its bits. Any
/// burst gives such a pair. A link is believed once three packets give the same one, and are not all alike.
class LinkFinder {
public:
    /// Unless the plan asks to find links, bursts are only counted. Times count channel samples.
    LinkFinder(const BandPlan& plan, double channel_rate);

    /// Reads what is new on the tape of the plan's channel of that index. Channels may be read in parallel.
    void watch(size_t index, const dsp::Tape& tape, const std::vector<Link>& known);
    void skip(size_t index, const dsp::Tape& tape) { channels_[index].watch.skip(tape); }

    /// Takes note of a packet that was found by its access address.
    void explain(const Find& find);

    /// Returns the links that have just been confirmed. No find that is still to come starts before
    /// `horizon`.
    std::vector<Link> conclude(double horizon);

    uint64_t unexplained_bursts() const { return unexplained_; }

private:
    struct Span {
        int channel;
        double start, end;
    };
    struct Witness {
        Link link;
        Bytes pdu;
        Span span;
        float power;
    };
    struct Channel {
        ChannelPlan plan;
        BurstWatch watch;
        std::vector<PowerBurst> bursts;
        std::vector<Witness> witnesses;
    };

    void read(Channel& channel, const PowerBurst& burst, const std::vector<Link>& known) const;
    bool is_ghost(const Span& span, float power) const;
    std::optional<Link> confirmed_by(Witness witness);

    double channel_rate_;
    std::vector<Channel> channels_;
    std::deque<Witness> witnesses_; ///< that wait for others to agree, oldest first
    std::vector<Span> packets_, strays_;
    uint64_t unexplained_ = 0;
};

} // namespace gr::deeptrellis::ble

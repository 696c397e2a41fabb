// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/band_plan.h"
#include "core/ble/links/burst_watch.h"
#include "core/ble/links/witness.h"

#include <deque>
#include <unordered_map>

namespace gr::deeptrellis::ble {

/// Accounts for the bursts on the data channels that no known access address explains, and finds the links
/// that sent them.
///
/// A discriminator reads each burst's address, which is cheap. Only bursts whose address recurs are decoded,
/// to become witnesses. A known link is checked now and then, since its address may come back with another
/// CRC start.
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

    /// Zero until an unknown address has recurred, since other signals make such bursts too.
    uint64_t unexplained_bursts() const { return has_recurrence_ ? unexplained_ : 0; }

private:
    struct Span {
        int channel;
        double start, end;
    };
    /// A burst whose address has been read.
    struct Lead {
        BlindReading reading;
        Span span;
        int whitening;
        float power;
        SampleBuffer samples;           ///< until it has been decoded
        std::vector<Link> near_links{}; ///< known ones, of which it may be a misreading
        int decodings = 0;              ///< of its address, so far
    };
    struct Channel {
        ChannelPlan plan;
        BurstWatch watch;
        std::vector<PowerBurst> bursts;
        std::vector<Lead> leads;
        int64_t next_reading = INT64_MIN / 2; ///< holds the readings to a budget, unless links are wanted
    };
    struct Checks {
        int packets = 0, due = 0;
    };

    void read(Channel& channel, PowerBurst& burst, const std::vector<Link>& known) const;
    bool is_ghost(const Span& span, float power) const;
    void follow_up(Lead lead);
    void decode_lead(Lead& lead);
    void check_known(const Find& find);
    Witness witness_at(const Span& span) const;
    void hear(Witness witness);

    double channel_rate_;
    bool finds_links_;
    uint32_t given_address_;
    std::vector<Channel> channels_;
    std::deque<Lead> leads_;        ///< oldest first
    int64_t held_samples_ = 0;      ///< by those
    std::deque<Witness> witnesses_; ///< that wait for others to agree, oldest first
    std::unordered_map<uint32_t, Checks> checks_;
    std::vector<Link> found_;
    std::vector<Span> packets_, strays_;
    bool has_recurrence_ = false;
    uint64_t unexplained_ = 0;
};

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/detect/busy_air.h"
#include "core/ble/detect/scanner.h"
#include "core/band/occupancy.h"
#include "core/ble/cancel/tone_watch.h"

namespace gr::deeptrellis::ble {

/// The paths of one packet that a finder tries against the CRC, at most, beside those of decode().
int most_finder_paths();

/// Finds the packets of one channel, and cuts out as many samples as they may need. Tones and the stronger of
/// colliding packets are subtracted from the channel's samples, which are then searched again.
class ChannelFinder {
public:
    ChannelFinder(const ChannelPlan& plan, double samp_rate, bool follow_links);

    int channel() const { return plan_.index; }

    bool is_listening() const { return effort_.has(band::Effort::listening); }

    /// It does what both this and its plan allow.
    void set_effort(band::Effort effort) { effort_ = effort & plan_.effort; }

    /// Takes this channel's part of a chunk. Returns false if the channel rests, being empty or shed: input()
    /// then moves on without samples, and scan() has nothing to do.
    bool take(const band::Channelizer& channelizer, size_t index);

    /// The steps of take(), for a caller that fills input() itself. A channel may rest once it has searched
    /// what came before `quiet_since`. It then passes over the samples from `start` to `end`, and goes on
    /// where it is woken.
    bool can_rest(int64_t quiet_since) const;
    void rest_at(int64_t start, int64_t end);
    void wake_at(int64_t from);

    /// The radio's, in radians RMS.
    void set_phase_noise(float level) { phase_noise_ = level; }

    band::Effort effort() const { return effort_; }
    float phase_noise() const { return phase_noise_; }

    /// The channel's samples. What take() or the caller appends here, scan() searches.
    dsp::Tape& input() { return scanner_.streams().wide(); }

    /// Searches what has arrived. `end` is where the stream ends, once that is known; silence follows it.
    void scan(const LinkSet& links, std::optional<int64_t> end);

    /// No burst that is still to come starts before this sample.
    double horizon() const;

    /// What scan() has completed, for the caller to take away.
    std::vector<Find> finds;
    std::vector<Announcer> announcers;

private:
    bool settle(Arrival& arrival, int64_t until);
    void end_at_silence(Arrival& arrival, std::optional<int64_t> stream_end) const;
    bool try_next_alias(Arrival& arrival, int64_t until);
    bool ends_as_it_says(const Arrival& arrival, int64_t until) const;
    bool belies_its_length(const Arrival& arrival, int64_t until) const;
    int whitening_of(const Arrival& arrival) const
    {
        return arrival.alias ? arrival.alias->channel : plan_.whitening;
    }
    void resolve(Arrival& arrival, int64_t until, bool needs_crc, bool colliding);
    std::optional<Packet> decode_here(const Arrival& arrival, const Burst& burst, int list_size,
                                      band::Effort effort = band::Effort());
    Burst cut_out(const Arrival& arrival, int64_t until) const;
    void pass_on(Arrival& arrival, int64_t until, std::optional<Packet> decoded, bool has_failed);
    void subtract(Arrival& arrival, const Packet& packet, Bits symbols, int64_t until);

    ChannelPlan plan_;
    bool follow_links_;
    band::Effort effort_;
    float phase_noise_ = 0;
    double next_probe_ = 0; ///< the sample from which another packet is decoded for its phase noise
    ChannelScanner scanner_;
    ToneWatch tones_;
    band::Occupancy occupancy_;
    std::optional<int64_t> resting_; ///< the start of the chunk that was last passed over
    BusyAir busy_air_;
};

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/band/channelizer.h"
#include "core/band/crew.h"
#include "core/ble/channel_finder.h"
#include "core/ble/decode/phase_noise.h"
#include "core/ble/diversity.h"
#include "core/ble/find_queue.h"
#include "core/ble/links/finder.h"
#include "core/ble/links/table.h"

#include <utility>

namespace gr::deeptrellis::ble {

/// The chance, at most, that a burst which should fail gives a packet with a good CRC: in the finder, on the
/// ladder and in the network's searches, which count as four.
double false_packet_bound(int list_size);

/// The receiver's loop. It finds the packets on every channel of an input, in order of time, and follows the
/// links that they announce or that LinkFinder finds. decode() then reads each burst.
///
/// The channels advance together, a chunk at a time, so that neither the number of threads nor the sizes of
/// the pieces pushed change any result.
class Receiver {
public:
    /// `threads` is as for band::Crew. `links` are those that an earlier receiver followed.
    Receiver(const BandPlan& plan, int threads, LinkTable links = {});

    /// Returns how many samples it took. That is fewer than all only just after a find that may announce a
    /// link, so that a later stage can read it and call follow() before the stream goes on. `second`
    /// is the other antenna's, if the plan has two.
    size_t push(const Complex* samples, size_t count, const Complex* second = nullptr);

    /// Ends the stream, and completes the bursts that are under way with the samples that there are.
    void finish();

    /// Takes away the finds that no earlier one can still precede.
    std::vector<Find> take() { return std::exchange(released_, {}); }
    bool may_announce() const { return may_announce_; } ///< whether the last push() ended at such a find

    /// Listens for a link from the next chunk on.
    void follow(const Link& link);

    /// For the plan's channel of that index, from the next chunk on.
    void set_effort(size_t channel, band::Effort effort) { channels_[channel].set_effort(effort); }

    /// No find that is still to be taken starts before this input sample.
    double horizon() const { return horizon_ * channelizer_.ratio(); }

    uint64_t unusable_samples() const
    {
        return channelizer_.unusable_samples() + (second_ ? second_->unusable_samples() : 0);
    }
    uint64_t links_found() const { return links_found_; }
    uint64_t unexplained_bursts() const { return link_finder_.unexplained_bursts(); }
    float phase_noise() const { return phase_noise_.level(); } ///< the radio's, in radians RMS
    const LinkTable& links() const { return table_; }

private:
    void scan_chunk(std::optional<int64_t> end);
    void collect();
    void release();

    Link link_;
    Adviser adviser_;
    bool has_data_channel_;
    band::Channelizer channelizer_;
    std::optional<band::Channelizer> second_; ///< the other antenna's
    double channel_rate_;
    std::vector<ChannelFinder> channels_;
    std::vector<Diversity> diversities_; ///< one for each channel, with two antennas
    band::Crew crew_;
    LinkTable table_;
    LinkSet primary_links_, data_links_;
    LinkFinder link_finder_;
    RadioPhaseNoise phase_noise_;
    FindQueue queue_;
    std::vector<Find> released_;
    bool may_announce_ = false;
    uint64_t pushed_ = 0, links_found_ = 0;
    double horizon_ = 0; ///< in channel samples
    double now_ = 0;     ///< in seconds
};

} // namespace gr::deeptrellis::ble

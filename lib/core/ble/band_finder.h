// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/channel_finder.h"
#include "core/ble/link_finder.h"
#include "core/ble/links.h"
#include "core/ble/shedding.h"
#include "core/dsp/channelizer.h"
#include "core/workers.h"

#include <deque>

namespace gr::deeptrellis::ble {

void check_threads(int threads);

/// Finds the packets on every channel of an input, in order of time, and follows the links that they
/// announce or that LinkFinder finds.
///
/// The channels advance together, a chunk at a time, so that neither the number of threads nor the sizes of
/// the pieces pushed change any result.
class BandFinder {
public:
    /// With `threads` 0 the count follows the channels and the cores, and one works alone while it keeps up.
    /// `links` are those that an earlier finder followed.
    BandFinder(const BandPlan& plan, int threads, LinkTable links = {});

    void push(const Complex* samples, size_t count);

    /// Leaves out, from the next chunk on, what the shedding has given up.
    void shed(const Shedding& shedding);

    /// Leaves out the extra passes.
    void hurry();

    /// Ends the stream, and completes the bursts that are under way with the samples that there are.
    void finish();

    /// Takes away the bursts that no earlier one can still precede.
    std::vector<Find> take();

    /// No burst that is still to be taken starts before this input sample.
    double horizon() const { return horizon_ * channelizer_.ratio(); }

    uint64_t unusable_samples() const { return channelizer_.unusable_samples(); }
    uint64_t links_found() const { return links_found_; }
    uint64_t unexplained_bursts() const { return link_finder_.unexplained_bursts(); }
    const LinkTable& links() const { return table_; }

private:
    void scan_chunk(std::optional<int64_t> end);
    void collect(double now);
    void share_if_needed(double own_load);
    void queue(Find&& find);

    Link link_;
    dsp::Channelizer channelizer_;
    uint64_t chunks_ = 0;
    double channel_rate_;
    std::vector<ChannelFinder> channels_;
    std::vector<bool> is_shed_; ///< of each channel
    Workers workers_;
    bool automatic_;
    bool shared_;     ///< whether the workers are in use
    double load_ = 0; ///< CPU time over air time
    LinkTable table_;
    LinkFinder link_finder_;
    std::deque<Find> ordered_;
    uint64_t pushed_ = 0, links_found_ = 0;
    double horizon_ = 0;
};

} // namespace gr::deeptrellis::ble

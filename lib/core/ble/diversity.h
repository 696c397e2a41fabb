// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/band/antennas/combiner.h"
#include "core/band/antennas/watch.h"
#include "core/ble/channel_finder.h"

namespace gr::deeptrellis::ble {

/// Stands between two antennas and one channel's finder, which is given their beam.
///
/// One beam cannot serve two narrow signals at once. Where they overlap, two more finders are woken: one in
/// the null of the first signal, and one on the better antenna as it is, which gets all that one antenna
/// would. Of a packet that several find, one is passed on.
class Diversity {
public:
    Diversity(const ChannelPlan& plan, double samp_rate, bool follow_links);

    /// In place of finder.take().
    bool take(const band::Channelizer& first, const band::Channelizer& second, size_t index,
              ChannelFinder& finder);

    /// After finder.scan(). It leaves all the channel's finds and announcements with that finder.
    void scan(const LinkSet& links, std::optional<int64_t> end, ChannelFinder& finder);

    /// In place of finder.horizon().
    double horizon() const;

    /// The end of the samples taken, which the beam lags.
    int64_t taken() const { return taken_; }

private:
    struct Helper {
        band::Effort effort;
        band::Beam beam{};
        std::optional<ChannelFinder> finder{}; ///< it remembers the tones and the noise while it sleeps
        bool is_awake = false;
    };

    void feed_helpers();
    void compare_antennas(const band::Combiner::Segment& segment);
    void wake(Helper& helper, const band::Beam& beam);
    void gather(ChannelFinder& from, ChannelFinder& into);
    void release(std::vector<Find>& out);
    void measure(Find& find);

    ChannelPlan plan_;
    double samp_rate_;
    bool follow_links_;
    band::PairOccupancy occupancy_;
    band::Combiner combiner_;
    Helper null_, plain_;
    band::Effort effort_; ///< the finder's own, which is lowered for a scan while the helpers are awake
    bool is_resting_ = false;
    int64_t taken_ = 0, examined_ = 0;
    int64_t overlap_end_ = 0; ///< of the last stretch with two narrow signals
    double horizon_ = 0;      ///< of all three finders
    std::vector<Find> held_;  ///< until no finder can give a twin
    double second_lead_ = 0;  ///< how much better the second antenna has lately shown two signals
};

} // namespace gr::deeptrellis::ble

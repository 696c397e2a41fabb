// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/spec/link.h"

#include <unordered_map>

namespace gr::deeptrellis::ble {

/// The links that are being followed. Times are in seconds.
class LinkTable {
public:
    static constexpr size_t kMaxLinks = 1024;
    static constexpr double kLeastSilenceSeconds = 60, kWantedSilenceSeconds = 3600;
    /// A receiver of one data channel misses this many events in a row once in 57,000.
    static constexpr double kSilentEvents = 400;
    /// Where an interval is unknown or has changed, the longest gap so far stands in for it.
    static constexpr double kSilentGaps = 20;

    /// When the table is full, the oldest link that never sent a packet makes way: most connection requests
    /// that nothing follows were never answered. A wanted link makes way only for another.
    void add(const Link& link, double time);
    void heard(uint32_t access_address, double time);
    void expire(double time);

    /// Makes this time the new zero.
    void rebase(double time);

    const std::vector<Link>& links() const { return links_; }
    uint64_t revision() const { return revision_; } ///< changes whenever links() does
    uint64_t added() const { return added_; }
    uint64_t dropped() const { return dropped_; }

private:
    struct Activity {
        double time;
        bool was_received = false;
        double longest_gap = 0;
    };

    size_t least_valued() const;
    void remove(size_t index);

    std::vector<Link> links_;
    std::vector<Activity> activity_;               ///< of each link
    std::unordered_map<uint32_t, size_t> indices_; ///< by access address
    double next_expiry_ = 0;
    uint64_t revision_ = 0, added_ = 0, dropped_ = 0;
};

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/spec/link.h"

namespace gr::deeptrellis::ble {

/// The links that are being followed. Each one costs a search on every data channel.
class LinkTable {
public:
    static constexpr size_t kMaxLinks = 32;
    /// A receiver of one data channel meets a link on one hop in 37.
    static constexpr double kMaxSilenceSeconds = 60;

    /// When the table is full, the oldest link that never sent a packet makes way: most connection requests
    /// that nothing follows were never answered.
    void add(const Link& link, double time);
    void heard(uint32_t access_address, double time);
    void expire(double time);

    /// Makes this time the new zero.
    void rebase(double time);

    const std::vector<Link>& links() const { return links_; }
    uint64_t added() const { return added_; }
    uint64_t dropped() const { return dropped_; }

private:
    struct Activity {
        double time;
        bool was_received;
    };

    size_t index_of(uint32_t access_address) const;
    size_t least_valued() const;
    void remove(size_t index);

    std::vector<Link> links_;
    std::vector<Activity> activity_; ///< of each link
    uint64_t added_ = 0, dropped_ = 0;
};

} // namespace gr::deeptrellis::ble

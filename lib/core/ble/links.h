// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/burst.h"

#include <optional>

namespace gr::deeptrellis::ble {

/// Whether a PDU that opens with these four bytes could announce a link, on a link of the given kind.
bool may_announce_link(const Bytes& opening, Link::Kind on = Link::Kind::advertising);

struct Announcement {
    Link link;
    double interval; ///< seconds between the link's events
    double earliest; ///< seconds to its first packet: from a request's end, or from a SyncInfo packet's start
    double uncertainty; ///< seconds by which that packet may come later; infinite if its time is not given
};

/// What a CONNECT_IND, an AUX_CONNECT_REQ or an extended header's SyncInfo announces.
std::optional<Announcement> announcement(const Bytes& pdu, Link::Kind on = Link::Kind::advertising);

std::optional<Link> announced_link(const Bytes& pdu, Link::Kind on = Link::Kind::advertising);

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

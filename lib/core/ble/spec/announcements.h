// SPDX-License-Identifier: GPL-3.0-or-later

// The packets that tell of another link: its access address, its CRC start and its timing.
#pragma once

#include "core/ble/spec/link.h"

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

/// The links that a PDU opens. There may be several.
std::vector<Link> announced_links(const Bytes& pdu, Link::Kind on = Link::Kind::advertising);

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later

// The packets that tell of another link: its access address, its CRC start and its timing.
#pragma once

#include "core/ble/spec/link.h"

namespace gr::deeptrellis::ble {

/// Whether a PDU that opens with these four bytes could announce a link, on a link of the given kind. Any
/// control PDU could, once it is decrypted.
bool may_announce_link(const Bytes& opening, Link::Kind on = Link::Kind::advertising);

struct Announcement {
    Link link;
    /// Seconds to its first event: from a request's end, from the start of a packet with SyncInfo or BIGInfo,
    /// or from the connection event that a control PDU names.
    double earliest;
    double uncertainty; ///< seconds by which that event may come later; infinite if its time is not given
};

/// What a PDU announces: a connection; a periodic train, and then its responses if it has any; a broadcast
/// group's control link, and then its streams; or a connected stream.
std::vector<Announcement> announcements(const Bytes& pdu, const Link& on = {});

std::vector<Link> announced_links(const Bytes& pdu, const Link& on = {});

/// Whether the address and the CRC start are those of a broadcast stream. One other link in 256 passes.
bool may_be_broadcast_stream(const Link& link);

} // namespace gr::deeptrellis::ble

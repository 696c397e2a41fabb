// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/spec/announcements.h"

#include <functional>

namespace gr::deeptrellis::ble {

/// A packet with a good CRC that may announce links.
struct Announcer {
    Link link;
    Bytes pdu;
};

struct Advice {
    bool is_wanted; ///< the packet names one of the user's own devices
    Bytes plain;    ///< the PDU, decrypted if a key fits
};

/// Whoever holds the user's keys. It is asked in the receiver's own thread, with the time in seconds, and the
/// stream waits for it, so that no result depends on the scheduler.
using Adviser = std::function<Advice(const Announcer&, double)>;

/// The links that a packet opens. What a wanted link opens is wanted too.
inline std::vector<Link> links_opened_by(const Announcer& packet, const Adviser& adviser, double time)
{
    const Advice advice = adviser ? adviser(packet, time) : Advice{false, packet.pdu};
    std::vector<Link> links = announced_links(advice.plain, packet.link);
    for (Link& link : links)
        link.is_wanted = advice.is_wanted || packet.link.is_wanted;
    return links;
}

} // namespace gr::deeptrellis::ble

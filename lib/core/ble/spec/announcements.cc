// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/spec/announcements.h"

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::ble {
namespace {

// Core Specification, Vol 6, Part B, section 2.3.
constexpr int kConnectType = 5, kExtendedType = 7;
constexpr int kConnectLength = 34, kLinkDataAt = 14;
constexpr int kSyncInfoFlag = 5, kSyncInfoLength = 18;
constexpr int kFieldLengths[kSyncInfoFlag] = {6, 6, 1, 2, 3};
constexpr double kSlot = 1.25e-3;

uint32_t little_endian(const uint8_t* field, int count)
{
    uint32_t value = 0;
    for (int i = 0; i < count; ++i)
        value |= static_cast<uint32_t>(field[i]) << (8 * i);
    return value;
}

Link link_at(const uint8_t* field, Link::Kind kind)
{
    return {little_endian(field, 4), little_endian(field + 4, 3), kind};
}

/// Random bytes pass about once in a million.
bool is_legal_link_data(const uint8_t* data)
{
    const auto within = [](uint32_t value, uint32_t low, uint32_t high) {
        return value >= low && value <= high;
    };
    const uint32_t interval = little_endian(data + 10, 2);
    return within(data[7], 1, 8) && within(interval, 6, 3200) && little_endian(data + 8, 2) <= interval &&
           little_endian(data + 12, 2) < 500 && within(little_endian(data + 14, 2), 10, 3200);
}

Announcement connection(const uint8_t* data)
{
    // The transmit window opens one to three slots after its offset, by the request's channel and PHY.
    return {link_at(data, Link::Kind::connection), little_endian(data + 10, 2) * kSlot,
            (1 + little_endian(data + 8, 2)) * kSlot, data[7] * kSlot};
}

Announcement periodic_train(const uint8_t* sync_info)
{
    const uint32_t field = little_endian(sync_info, 2), offset = field & 0x1FFF;
    const double unit = field & 0x2000 ? 300e-6 : 30e-6, adjustment = field & 0x4000 ? 2.4576 : 0;
    return {link_at(sync_info + 9, Link::Kind::periodic), little_endian(sync_info + 2, 2) * kSlot,
            offset * unit + adjustment, offset || adjustment > 0 ? unit : INFINITY};
}

} // namespace

bool may_announce_link(const Bytes& opening, Link::Kind on)
{
    // A periodic train with responses carries connection requests too.
    const int type = opening[0] & 0x0F;
    if (on != Link::Kind::advertising)
        return on != Link::Kind::connection && type == kConnectType && opening[1] == kConnectLength;
    return type == kConnectType || (type == kExtendedType && (opening[2] & 0x3F) > kSyncInfoLength &&
                                    ((opening[3] >> kSyncInfoFlag) & 1));
}

std::optional<Announcement> announcement(const Bytes& pdu, Link::Kind on)
{
    if (pdu.size() < 4 || !may_announce_link(pdu, on))
        return std::nullopt;
    if ((pdu[0] & 0x0F) == kConnectType) {
        // On a link of unknown kind, a data PDU may have the same header.
        if (pdu.size() != 2 + kConnectLength ||
            (on == Link::Kind::unknown && !is_legal_link_data(&pdu[kLinkDataAt])))
            return std::nullopt;
        return connection(&pdu[kLinkDataAt]);
    }
    size_t at = 4;
    for (int flag = 0; flag < kSyncInfoFlag; ++flag)
        at += (pdu[3] >> flag) & 1 ? kFieldLengths[flag] : 0;
    if (at + kSyncInfoLength > std::min<size_t>(pdu.size(), 3 + (pdu[2] & 0x3F)))
        return std::nullopt;
    return periodic_train(&pdu[at]);
}

std::vector<Link> announced_links(const Bytes& pdu, Link::Kind on)
{
    const auto found = announcement(pdu, on);
    return found ? std::vector{found->link} : std::vector<Link>();
}

} // namespace gr::deeptrellis::ble

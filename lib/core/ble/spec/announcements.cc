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
constexpr uint8_t kBigInfo = 0x2C, kResponseTiming = 0x32;
constexpr size_t kBigInfoLength = 33, kEncryptedBigInfoLength = 57, kResponseTimingLength = 8;
// Section 2.4.2.
constexpr uint8_t kControl = 3, kHasCteInfo = 0x20;
constexpr uint8_t kSyncInd = 0x1C, kCisInd = 0x21, kSyncWithResponsesInd = 0x2A;
constexpr size_t kSyncIndLength = 35, kCisIndLength = 16;
constexpr double kSlot = 1.25e-3;

using Announcements = std::vector<Announcement>;

uint32_t little_endian(const uint8_t* field, int count)
{
    uint32_t value = 0;
    for (int i = 0; i < count; ++i)
        value |= static_cast<uint32_t>(field[i]) << (8 * i);
    return value;
}

Link link_at(const uint8_t* field, Link::Kind kind, uint32_t slots)
{
    return {little_endian(field, 4), little_endian(field + 4, 3), kind, slots * kSlot};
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
    return {link_at(data, Link::Kind::connection, little_endian(data + 10, 2)),
            (1 + little_endian(data + 8, 2)) * kSlot, data[7] * kSlot};
}

Announcement periodic_train(const uint8_t* sync_info)
{
    const uint32_t field = little_endian(sync_info, 2), offset = field & 0x1FFF;
    const double unit = field & 0x2000 ? 300e-6 : 30e-6, adjustment = field & 0x4000 ? 2.4576 : 0;
    return {link_at(sync_info + 9, Link::Kind::periodic, little_endian(sync_info + 2, 2)),
            offset * unit + adjustment, offset || adjustment > 0 ? unit : INFINITY};
}

/// They have an address of their own, and the train's CRC start.
Announcement responses_to(Announcement train, const uint8_t* timing)
{
    train.link.access_address = little_endian(timing, 4);
    return train;
}

/// Section 2.1.2. Stream 0 is the group's control link.
uint32_t stream_address(uint32_t seed, uint32_t stream)
{
    const uint32_t d = (35 * stream + 42) % 128;
    const auto bit = [&](int index) { return d >> index & 1; };
    return seed ^ (bit(0) * 0xFC000000 | bit(1) << 25 | bit(6) << 24 | bit(1) << 23 | bit(5) << 21 |
                   bit(4) << 20 | bit(3) << 18 | bit(2) << 17);
}

/// Section 4.4.6.11.
Announcements broadcast_group(const uint8_t* info)
{
    const uint32_t head = little_endian(info, 4), slots = head >> 15 & 0xFFF, streams = head >> 27;
    const double unit = head & 0x4000 ? 300e-6 : 30e-6;
    Announcements group;
    for (uint32_t stream = 0; streams > 0 && slots > 0 && stream <= streams; ++stream)
        group.push_back({{stream_address(little_endian(info + 13, 4), stream),
                          little_endian(info + 21, 2) << 8 | stream, Link::Kind::bis, slots * kSlot},
                         (head & 0x3FFF) * unit,
                         unit});
    return group;
}

/// SyncInfo and response timing in advertising; BIGInfo on a train.
Announcements in_extended_header(const Bytes& pdu, bool is_on_train)
{
    const size_t end = 3 + (pdu[2] & 0x3F);
    size_t at = 4;
    const auto has = [&](int flag) { return pdu[3] >> flag & 1; };
    for (int flag = 0; flag < kSyncInfoFlag; ++flag)
        at += has(flag) ? kFieldLengths[flag] : 0;
    if (end > pdu.size() || has(kSyncInfoFlag) == is_on_train || at + kSyncInfoLength > end)
        return {};
    Announcements found;
    if (!is_on_train)
        found.push_back(periodic_train(&pdu[at]));
    at += has(kSyncInfoFlag) * kSyncInfoLength + has(kSyncInfoFlag + 1);
    for (; at < end && pdu[at] > 0 && at + 1 + pdu[at] <= end; at += 1 + pdu[at]) {
        const size_t length = pdu[at] - 1;
        const uint8_t type = pdu[at + 1];
        if (is_on_train && type == kBigInfo &&
            (length == kBigInfoLength || length == kEncryptedBigInfoLength))
            return broadcast_group(&pdu[at + 2]);
        if (!is_on_train && type == kResponseTiming && length == kResponseTimingLength)
            return {found.front(), responses_to(found.front(), &pdu[at + 2])};
    }
    return found;
}

Announcements in_control_pdu(const Bytes& pdu, const Link& on)
{
    const size_t length = pdu[1], at = pdu[0] & kHasCteInfo && pdu.size() > length + 2 ? 3 : 2;
    if (length == 0 || pdu.size() != at + length)
        return {};
    const uint8_t* payload = &pdu[at];
    if (payload[0] == kCisInd && length == kCisIndLength)
        return {{{little_endian(payload + 1, 4), on.crc_init, Link::Kind::cis},
                 little_endian(payload + 5, 3) * 1e-6,
                 0}};
    const bool has_responses =
        payload[0] == kSyncWithResponsesInd && length == kSyncIndLength + kResponseTimingLength;
    if (!has_responses && !(payload[0] == kSyncInd && length == kSyncIndLength))
        return {};
    const Announcement train = periodic_train(payload + 3);
    return has_responses ? Announcements{train, responses_to(train, payload + kSyncIndLength)}
                         : Announcements{train};
}

bool may_be(Link::Kind kind, Link::Kind on) { return on == kind || on == Link::Kind::unknown; }

} // namespace

bool may_announce_link(const Bytes& opening, Link::Kind on)
{
    const int type = opening[0] & 0x0F, extended_length = type == kExtendedType ? opening[2] & 0x3F : 0;
    if (on == Link::Kind::advertising)
        return type == kConnectType ||
               (extended_length > kSyncInfoLength && (opening[3] >> kSyncInfoFlag & 1));
    // A periodic train with responses carries connection requests too.
    const bool is_request = type == kConnectType && opening[1] == kConnectLength;
    return (may_be(Link::Kind::periodic, on) && (is_request || extended_length > int{kBigInfoLength})) ||
           (may_be(Link::Kind::connection, on) && (type & 3) == kControl && opening[1] > 0);
}

std::vector<Announcement> announcements(const Bytes& pdu, const Link& on)
{
    if (pdu.size() < 4 || !may_announce_link(pdu, on.kind))
        return {};
    const int type = pdu[0] & 0x0F;
    if (type == kConnectType) {
        // On a link of unknown kind, a data PDU may have the same header.
        if (pdu.size() != 2 + kConnectLength ||
            (on.kind == Link::Kind::unknown && !is_legal_link_data(&pdu[kLinkDataAt])))
            return {};
        return {connection(&pdu[kLinkDataAt])};
    }
    Announcements found;
    if (type == kExtendedType && on.kind != Link::Kind::connection)
        found = in_extended_header(pdu, on.kind != Link::Kind::advertising);
    return found.empty() && may_be(Link::Kind::connection, on.kind) ? in_control_pdu(pdu, on) : found;
}

std::vector<Link> announced_links(const Bytes& pdu, const Link& on)
{
    std::vector<Link> links;
    for (const Announcement& each : announcements(pdu, on))
        links.push_back(each.link);
    return links;
}

bool may_be_broadcast_stream(const Link& link)
{
    const uint32_t stream = link.crc_init & 0xFF, seed = stream_address(link.access_address, stream);
    const auto bit = [&](int index) { return seed >> index & 1; };
    return stream < 32 && bit(19) == bit(15) && bit(16) != bit(15) && bit(22) == bit(16) && bit(23) &&
           !bit(25);
}

} // namespace gr::deeptrellis::ble

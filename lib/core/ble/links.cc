#include "core/ble/links.h"

namespace gr::deeptrellis::ble {
namespace {

// Core Specification, Vol 6, Part B, section 2.3.
constexpr int kConnectType = 5, kExtendedType = 7;
constexpr int kConnectLength = 34, kConnectAddressAt = 14;
constexpr int kSyncInfoFlag = 5, kSyncInfoLength = 18, kSyncInfoAddressAt = 9;
constexpr int kFieldLengths[kSyncInfoFlag] = {6, 6, 1, 2, 3};

uint32_t little_endian(const Bytes& pdu, size_t at, int count)
{
    uint32_t value = 0;
    for (int i = 0; i < count; ++i)
        value |= static_cast<uint32_t>(pdu[at + i]) << (8 * i);
    return value;
}

Link link_at(const Bytes& pdu, size_t at, Link::Kind kind)
{
    return {little_endian(pdu, at, 4), little_endian(pdu, at + 4, 3), kind};
}

} // namespace

bool may_announce_link(const Bytes& opening)
{
    const int type = opening[0] & 0x0F;
    return type == kConnectType || (type == kExtendedType && (opening[2] & 0x3F) > kSyncInfoLength &&
                                    ((opening[3] >> kSyncInfoFlag) & 1));
}

std::optional<Link> announced_link(const Bytes& pdu)
{
    if (pdu.size() < 4 || !may_announce_link(pdu))
        return std::nullopt;
    if ((pdu[0] & 0x0F) == kConnectType) {
        if (pdu.size() != 2 + kConnectLength)
            return std::nullopt;
        return link_at(pdu, kConnectAddressAt, Link::Kind::connection);
    }
    size_t at = 4;
    for (int flag = 0; flag < kSyncInfoFlag; ++flag)
        at += (pdu[3] >> flag) & 1 ? kFieldLengths[flag] : 0;
    if (at + kSyncInfoLength > std::min<size_t>(pdu.size(), 3 + (pdu[2] & 0x3F)))
        return std::nullopt;
    return link_at(pdu, at + kSyncInfoAddressAt, Link::Kind::periodic);
}

bool LinkTable::remove(uint32_t access_address)
{
    for (size_t i = 0; i < links_.size(); ++i) {
        if (links_[i].access_address == access_address) {
            links_.erase(links_.begin() + i);
            last_heard_.erase(last_heard_.begin() + i);
            return true;
        }
    }
    return false;
}

void LinkTable::add(const Link& link, double time)
{
    added_ += !remove(link.access_address);
    if (links_.size() == kMaxLinks)
        remove(links_.front().access_address);
    links_.push_back(link);
    last_heard_.push_back(time);
}

void LinkTable::heard(uint32_t access_address, double time)
{
    for (const Link link : links_)
        if (link.access_address == access_address)
            return add(link, time);
}

void LinkTable::expire(double time)
{
    while (!links_.empty() && time - last_heard_.front() > kMaxSilenceSeconds)
        remove(links_.front().access_address);
}

} // namespace gr::deeptrellis::ble

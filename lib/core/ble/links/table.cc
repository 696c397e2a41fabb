// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/links/table.h"

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::ble {
namespace {

// However many links are being received, this many new ones get the time to send a packet.
constexpr size_t kLeastWaiting = 8;

} // namespace

size_t LinkTable::index_of(uint32_t access_address) const
{
    const auto matches = [&](const Link& link) { return link.access_address == access_address; };
    return std::find_if(links_.begin(), links_.end(), matches) - links_.begin();
}

size_t LinkTable::least_valued() const
{
    const size_t waiting = std::count_if(activity_.begin(), activity_.end(),
                                         [](const Activity& link) { return !link.was_received; });
    const bool from_received = waiting < kLeastWaiting;
    const auto rank = [&](const Activity& link) {
        return std::pair(link.was_received != from_received, link.time);
    };
    return std::min_element(activity_.begin(), activity_.end(),
                            [&](const Activity& a, const Activity& b) { return rank(a) < rank(b); }) -
           activity_.begin();
}

void LinkTable::remove(size_t index)
{
    links_.erase(links_.begin() + index);
    activity_.erase(activity_.begin() + index);
}

void LinkTable::add(const Link& link, double time)
{
    if (const size_t index = index_of(link.access_address); index < links_.size()) {
        links_[index] = link;
        activity_[index].time = time;
        return;
    }
    if (links_.size() == kMaxLinks) {
        remove(least_valued());
        ++dropped_;
    }
    links_.push_back(link);
    activity_.push_back({time, false});
    ++added_;
}

void LinkTable::heard(uint32_t access_address, double time)
{
    if (const size_t index = index_of(access_address); index < links_.size())
        activity_[index] = {time, true};
}

void LinkTable::expire(double time)
{
    for (size_t index = links_.size(); index-- > 0;)
        if (time - activity_[index].time > kMaxSilenceSeconds)
            remove(index);
}

void LinkTable::rebase(double time)
{
    for (Activity& link : activity_)
        link.time -= time;
}

} // namespace gr::deeptrellis::ble

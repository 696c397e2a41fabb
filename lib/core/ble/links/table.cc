// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/links/table.h"

#include <algorithm>
#include <tuple>

namespace gr::deeptrellis::ble {
namespace {

// However many links are being received, this many new ones get the time to send a packet.
constexpr size_t kLeastWaiting = 64;
constexpr double kSecondsBetweenExpiries = 1;

} // namespace

size_t LinkTable::least_valued() const
{
    const size_t waiting = std::count_if(activity_.begin(), activity_.end(),
                                         [](const Activity& link) { return !link.was_received; });
    const bool from_received = waiting < kLeastWaiting;
    const auto rank = [&](size_t index) {
        return std::tuple(links_[index].is_wanted, activity_[index].was_received != from_received,
                          activity_[index].time);
    };
    size_t least = 0;
    for (size_t index = 1; index < links_.size(); ++index)
        least = rank(index) < rank(least) ? index : least;
    return least;
}

void LinkTable::remove(size_t index)
{
    indices_[links_.back().access_address] = index;
    indices_.erase(links_[index].access_address);
    links_[index] = links_.back();
    activity_[index] = activity_.back();
    links_.pop_back();
    activity_.pop_back();
    ++revision_;
}

void LinkTable::add(const Link& link, double time)
{
    if (const auto known = indices_.find(link.access_address); known != indices_.end()) {
        const size_t index = known->second;
        Link& same = links_[index];
        if (same.crc_init == link.crc_init) {
            // Trains and groups are announced again and again.
            revision_ += same.kind != link.kind || same.interval != link.interval ||
                         (link.is_wanted && !same.is_wanted);
            same = {link.access_address, link.crc_init, link.kind, link.interval,
                    same.is_wanted || link.is_wanted};
            activity_[index].time = time;
            return;
        }
        remove(index);
    } else if (links_.size() == kMaxLinks) {
        ++dropped_;
        const size_t least = least_valued();
        if (links_[least].is_wanted && !link.is_wanted)
            return;
        remove(least);
    }
    indices_[link.access_address] = links_.size();
    links_.push_back(link);
    activity_.push_back({time});
    ++added_;
    ++revision_;
}

void LinkTable::heard(uint32_t access_address, double time)
{
    if (const auto known = indices_.find(access_address); known != indices_.end()) {
        Activity& link = activity_[known->second];
        link = {time, true, std::max(link.longest_gap, time - link.time)};
    }
}

void LinkTable::expire(double time)
{
    if (time < next_expiry_)
        return;
    next_expiry_ = time + kSecondsBetweenExpiries;
    for (size_t index = links_.size(); index-- > 0;) {
        const Link& link = links_[index];
        const double patience =
            std::max({link.is_wanted ? kWantedSilenceSeconds : kLeastSilenceSeconds,
                      kSilentEvents * link.interval, kSilentGaps * activity_[index].longest_gap});
        if (time - activity_[index].time > patience)
            remove(index);
    }
}

void LinkTable::rebase(double time)
{
    next_expiry_ -= time;
    for (Activity& link : activity_)
        link.time -= time;
}

} // namespace gr::deeptrellis::ble

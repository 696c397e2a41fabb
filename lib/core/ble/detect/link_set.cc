// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/detect/link_set.h"

#include <algorithm>
#include <numeric>
#include <unordered_set>

namespace gr::deeptrellis::ble {
namespace {

constexpr int kParts = 3, kPartBits = 11;

size_t bucket_of(uint32_t address, int part)
{
    return size_t{1} * part << kPartBits | (address >> part * kPartBits & ((1U << kPartBits) - 1));
}

template <typename Visit>
void for_buckets(uint32_t address, const Visit& visit)
{
    for (int part = 0; part < kParts; ++part)
        visit(bucket_of(address, part));
    for (int bit = 0; bit < kAddressBits; ++bit)
        visit(bucket_of(address ^ 1U << bit, bit / kPartBits));
}

auto find_address(const std::vector<Link>& links, uint32_t address)
{
    return std::find_if(links.begin(), links.end(),
                        [&](const Link& link) { return link.access_address == address; });
}

} // namespace

void LinkSet::set_followed(const std::vector<Link>& followed)
{
    const auto is_same = [](const Link& a, const Link& b) {
        return a.access_address == b.access_address && a.crc_init == b.crc_init && a.kind == b.kind;
    };
    if (std::equal(followed.begin(), followed.end(), all_.begin() + 1, all_.end(), is_same))
        return;
    std::unordered_set<uint32_t> known;
    for (const Link& link : all_)
        known.insert(link.access_address);
    const std::vector<Link> before = std::move(correlated_);
    all_.resize(1);
    all_.insert(all_.end(), followed.begin(), followed.end());
    correlated_ = {all_.front()};
    for (const Link& link : followed)
        if (correlated_.size() < kMostCorrelated)
            correlated_.push_back(link);
    for (const Link& link : before)
        favour(link.access_address);
    for (const Link& link : followed)
        if (!known.count(link.access_address))
            favour(link.access_address);
    index();
}

void LinkSet::favour(uint32_t access_address)
{
    const auto link = find_address(all_, access_address);
    if (link == all_.end() || link == all_.begin())
        return;
    if (const auto place = find_address(correlated_, access_address); place != correlated_.end())
        correlated_.erase(place);
    else if (correlated_.size() == kMostCorrelated)
        correlated_.erase(correlated_.begin() + 1);
    correlated_.push_back(*link);
}

void LinkSet::index()
{
    if (!needs_look_up())
        return;
    starts_.assign((kParts << kPartBits) + 1, 0);
    for (const Link& link : all_)
        for_buckets(link.access_address, [&](size_t bucket) { ++starts_[bucket]; });
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    members_.resize(starts_.back());
    for (size_t link = 0; link < all_.size(); ++link)
        for_buckets(all_[link].access_address,
                    [&](size_t bucket) { members_[--starts_[bucket]] = static_cast<uint16_t>(link); });
}

const Link* LinkSet::look_up(uint32_t read, int most_errors) const
{
    const Link* nearest = nullptr;
    for (int part = 0; part < kParts && needs_look_up(); ++part) {
        const size_t bucket = bucket_of(read, part);
        for (uint32_t at = starts_[bucket]; at < starts_[bucket + 1]; ++at) {
            const Link& link = all_[members_[at]];
            if (const int errors = __builtin_popcount(link.access_address ^ read); errors <= most_errors) {
                most_errors = errors - 1;
                nearest = &link;
            }
        }
    }
    return nearest && find_address(correlated_, nearest->access_address) == correlated_.end() ? nearest
                                                                                              : nullptr;
}

} // namespace gr::deeptrellis::ble

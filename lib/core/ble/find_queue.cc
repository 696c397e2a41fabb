// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/find_queue.h"

namespace gr::deeptrellis::ble {
namespace {

bool is_ghost_of(const Find& weak, const Find& strong)
{
    constexpr float kGhostAmplitude = 0.1F;
    return weak.burst() && strong.burst() && weak.channel != strong.channel &&
           std::abs(weak.start - strong.start) < FindQueue::kGhostSamples &&
           weak.burst()->sighting.access_address == strong.burst()->sighting.access_address &&
           weak.burst()->amplitude < kGhostAmplitude * strong.burst()->amplitude;
}

} // namespace

void FindQueue::add(Find&& find)
{
    if (std::any_of(finds_.begin(), finds_.end(),
                    [&](const Find& other) { return is_ghost_of(find, other); }))
        return;
    finds_.erase(std::remove_if(finds_.begin(), finds_.end(),
                                [&](const Find& other) { return is_ghost_of(other, find); }),
                 finds_.end());
    const auto later = std::upper_bound(finds_.begin(), finds_.end(), find.start,
                                        [](double start, const Find& other) { return start < other.start; });
    finds_.insert(later, std::move(find));
}

void FindQueue::release(double horizon, std::vector<Find>& out)
{
    for (; !finds_.empty() && finds_.front().start < horizon - kGhostSamples; finds_.pop_front())
        out.push_back(std::move(finds_.front()));
}

} // namespace gr::deeptrellis::ble

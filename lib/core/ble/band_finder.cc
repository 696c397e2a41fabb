// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/band_finder.h"

#include "core/require.h"

#include <ctime>

namespace gr::deeptrellis::ble {
namespace {

constexpr int kChannelsPerThread = 5, kMaxThreads = 256;
constexpr double kMostLoadAlone = 0.85, kLeastLoadShared = 0.7, kLoadTimings = 32;
constexpr int kChunksPerTiming = 5;
// Below this, a chunk's forward FFTs take no longer than waking a thread for them.
constexpr double kLeastRatioShared = 8;

// A radio's images and a transmitter's spurs repeat a packet on other channels, at the same time and weaker.
constexpr double kGhostSamples = 8;
constexpr float kGhostAmplitude = 0.1F;

std::vector<double> offsets(const BandPlan& plan)
{
    std::vector<double> result(plan.channels.size());
    std::transform(plan.channels.begin(), plan.channels.end(), result.begin(),
                   [](const auto& channel) { return channel.offset_hz; });
    return result;
}

int thread_count(const BandPlan& plan, int threads)
{
    check_threads(threads);
    const int useful = (static_cast<int>(plan.channels.size()) + kChannelsPerThread - 1) / kChannelsPerThread;
    return threads ? threads : std::min(useful, Workers::cores());
}

double thread_seconds()
{
    timespec time{};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

bool is_ghost_of(const Find& weak, const Find& strong)
{
    return !weak.stretch && !strong.stretch && weak.channel != strong.channel &&
           std::abs(weak.start - strong.start) < kGhostSamples &&
           weak.burst.sighting.access_address == strong.burst.sighting.access_address &&
           weak.amplitude < kGhostAmplitude * strong.amplitude;
}

} // namespace

void check_threads(int threads)
{
    require(threads >= 0 && threads <= kMaxThreads, "threads must be 0 (automatic) to ", kMaxThreads,
            ", not ", threads);
}

BandFinder::BandFinder(const BandPlan& plan, int threads, LinkTable links)
    : link_(plan.link), channelizer_(plan.samp_rate, kChannelRate, offsets(plan)),
      channel_rate_(plan.samp_rate / channelizer_.ratio()), is_shed_(plan.channels.size()),
      workers_(thread_count(plan, threads)), automatic_(threads == 0), shared_(threads > 0),
      table_(std::move(links)), link_finder_(plan, channel_rate_)
{
    const bool has_data_channel =
        std::any_of(plan.channels.begin(), plan.channels.end(),
                    [](const auto& channel) { return channel.index < kFirstPrimaryChannel; });
    for (const ChannelPlan& channel : plan.channels)
        channels_.emplace_back(channel, channel_rate_, has_data_channel);
}

void BandFinder::push(const Complex* samples, size_t count)
{
    pushed_ += count;
    for (size_t done = 0; done < count;) {
        done += channelizer_.fill(samples + done, count - done);
        if (channelizer_.full())
            scan_chunk(std::nullopt);
    }
}

void BandFinder::shed(const Shedding& shedding)
{
    for (size_t index = 0; index < channels_.size(); ++index) {
        is_shed_[index] = !shedding.keeps_channel(index);
        channels_[index].set_effort({!shedding.is_active(), shedding.keeps_2m(), !is_shed_[index]});
    }
}

void BandFinder::hurry()
{
    for (size_t index = 0; index < channels_.size(); ++index)
        channels_[index].set_effort({false, true, !is_shed_[index]});
}

void BandFinder::finish()
{
    const auto end = static_cast<int64_t>(std::ceil(pushed_ / channelizer_.ratio()));
    while (horizon_ < end + kGhostSamples)
        scan_chunk(end);
}

void BandFinder::scan_chunk(std::optional<int64_t> end)
{
    const std::vector<Link> primary_links{link_};
    std::vector<Link> data_links = primary_links;
    data_links.insert(data_links.end(), table_.links().begin(), table_.links().end());

    // Reading a thread's clock takes a system call, so only some chunks are timed.
    const bool is_timed = automatic_ && workers_.threads() > 1 && ++chunks_ % kChunksPerTiming == 0;
    const double began = is_timed ? thread_seconds() : 0,
                 air_before = channels_.front().input().end() / channel_rate_;
    channelizer_.seal();
    workers_.run(
        channelizer_.frames(), [&](size_t frame) { channelizer_.transform(frame); },
        shared_ && channelizer_.ratio() > kLeastRatioShared);
    workers_.run(
        channels_.size(),
        [&](size_t index) {
            ChannelFinder& channel = channels_[index];
            if (!channel.take(channelizer_, index) || is_shed_[index])
                link_finder_.skip(index, channel.input());
            else
                link_finder_.watch(index, channel.input(), data_links);
            channel.scan(channel.channel() < kFirstPrimaryChannel ? data_links : primary_links, end);
        },
        shared_);
    channelizer_.next_chunk();

    const double now = channels_.front().input().end() / channel_rate_;
    if (is_timed)
        share_if_needed((thread_seconds() - began) / (now - air_before));
    collect(now);
}

void BandFinder::collect(double now)
{
    horizon_ = channels_.front().horizon();
    for (ChannelFinder& channel : channels_) {
        horizon_ = std::min(horizon_, channel.horizon());
        for (const Link& link : channel.announced)
            if (link.access_address != link_.access_address)
                table_.add(link, now);
        for (Find& find : channel.finds) {
            if (!find.stretch) {
                table_.heard(find.burst.sighting.access_address, now);
                link_finder_.explain(find);
            }
            queue(std::move(find));
        }
        channel.announced.clear();
        channel.finds.clear();
    }
    for (const Link& link : link_finder_.conclude(horizon_)) {
        const uint64_t before = table_.added();
        table_.add(link, now);
        table_.heard(link.access_address, now);
        links_found_ += table_.added() - before;
    }
    table_.expire(now);
}

void BandFinder::share_if_needed(double own_load)
{
    // Capped, since a thread's first chunk plans the FFTs.
    const double load = std::min(own_load, 4.0) * (shared_ ? workers_.threads() : 1);
    load_ += (load - load_) / kLoadTimings;
    shared_ = load_ > (shared_ ? kLeastLoadShared : kMostLoadAlone);
}

void BandFinder::queue(Find&& find)
{
    if (std::any_of(ordered_.begin(), ordered_.end(),
                    [&](const Find& other) { return is_ghost_of(find, other); }))
        return;
    ordered_.erase(std::remove_if(ordered_.begin(), ordered_.end(),
                                  [&](const Find& other) { return is_ghost_of(other, find); }),
                   ordered_.end());
    const auto later = std::upper_bound(ordered_.begin(), ordered_.end(), find.start,
                                        [](double start, const Find& other) { return start < other.start; });
    ordered_.insert(later, std::move(find));
}

std::vector<Find> BandFinder::take()
{
    std::vector<Find> taken;
    for (; !ordered_.empty() && ordered_.front().start < horizon_ - kGhostSamples; ordered_.pop_front()) {
        taken.push_back(std::move(ordered_.front()));
        taken.back().start *= channelizer_.ratio();
    }
    return taken;
}

} // namespace gr::deeptrellis::ble

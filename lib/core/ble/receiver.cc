// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/receiver.h"

#include "core/ble/decode/ladder.h"
#include "core/require.h"

namespace gr::deeptrellis::ble {
namespace {

// Below this, a chunk's forward FFTs take no longer than waking a thread for them.
constexpr double kLeastRatioShared = 8;

std::vector<double> offsets(const BandPlan& plan)
{
    std::vector<double> result(plan.channels.size());
    std::transform(plan.channels.begin(), plan.channels.end(), result.begin(),
                   [](const auto& channel) { return channel.offset_hz; });
    return result;
}

} // namespace

double false_packet_bound(int list_size)
{
    return std::ldexp(most_finder_paths() + most_paths(list_size) + 4 * paths_per_search(list_size),
                      -kCrcBits);
}

Receiver::Receiver(const BandPlan& plan, int threads, LinkTable links)
    : link_(plan.link), adviser_(plan.adviser),
      has_data_channel_(
          std::any_of(plan.channels.begin(), plan.channels.end(),
                      [](const auto& channel) { return channel.index < kFirstPrimaryChannel; })),
      channelizer_(plan.samp_rate, kChannelRate, offsets(plan)),
      channel_rate_(plan.samp_rate / channelizer_.ratio()), crew_(threads, plan.channels.size()),
      table_(std::move(links)), primary_links_(plan.link), data_links_(plan.link),
      link_finder_(plan, channel_rate_)
{
    if (plan.antennas == 2)
        second_.emplace(plan.samp_rate, kChannelRate, offsets(plan));
    for (const ChannelPlan& channel : plan.channels) {
        channels_.emplace_back(channel, channel_rate_, has_data_channel_);
        if (second_)
            diversities_.emplace_back(channel, channel_rate_, has_data_channel_);
    }
}

size_t Receiver::push(const Complex* samples, size_t count, const Complex* second)
{
    require(count == 0 || second_.has_value() == (second != nullptr), "the samples must be of ",
            second_ ? 2 : 1, " antennas");
    size_t done = 0;
    for (may_announce_ = false; done < count && !may_announce_;) {
        if (second_)
            second_->fill(second + done, count - done);
        done += channelizer_.fill(samples + done, count - done);
        if (channelizer_.full())
            scan_chunk(std::nullopt);
    }
    pushed_ += done;
    return done;
}

void Receiver::finish()
{
    const auto end = static_cast<int64_t>(std::ceil(pushed_ / channelizer_.ratio()));
    while (horizon_ < end + FindQueue::kGhostSamples)
        scan_chunk(end);
}

void Receiver::follow(const Link& link)
{
    if (link.access_address != link_.access_address)
        table_.add(link, now_);
}

void Receiver::scan_chunk(std::optional<int64_t> end)
{
    data_links_.set_followed(table_.links());

    crew_.begin_chunk();
    channelizer_.seal();
    if (second_)
        second_->seal();
    crew_.run(
        channelizer_.frames(),
        [&](size_t frame) {
            channelizer_.transform(frame);
            if (second_)
                second_->transform(frame);
        },
        channelizer_.ratio() > kLeastRatioShared);
    crew_.run(channels_.size(), [&](size_t index) {
        ChannelFinder& channel = channels_[index];
        const bool is_awake = second_ ? diversities_[index].take(channelizer_, *second_, index, channel)
                                      : channel.take(channelizer_, index);
        if (is_awake && channel.is_listening())
            link_finder_.watch(index, channel.input(), data_links_.all());
        else
            link_finder_.skip(index, channel.input());
        channel.set_phase_noise(phase_noise_.level());
        const LinkSet& links = channel.channel() < kFirstPrimaryChannel ? data_links_ : primary_links_;
        channel.scan(links, end);
        if (second_)
            diversities_[index].scan(links, end, channel);
    });
    channelizer_.next_chunk();
    if (second_)
        second_->next_chunk();
    const int64_t taken = second_ ? diversities_.front().taken() : channels_.front().input().end();
    const double before = std::exchange(now_, taken / channel_rate_);
    crew_.end_chunk(now_ - before);
    collect();
    release();
}

void Receiver::collect()
{
    horizon_ = INFINITY;
    for (const Diversity& diversity : diversities_)
        horizon_ = std::min(horizon_, diversity.horizon());
    for (ChannelFinder& channel : channels_) {
        horizon_ = std::min(horizon_, channel.horizon());
        for (const Announcer& packet : std::exchange(channel.announcers, {}))
            for (const Link& link : links_opened_by(packet, adviser_, now_))
                follow(link);
        for (Find& find : channel.finds) {
            if (const Burst* burst = find.burst()) {
                table_.heard(burst->sighting.access_address, now_);
                link_finder_.explain(find);
                if (burst->snr < finding::kHardToHear[burst->sighting.phy])
                    data_links_.favour(burst->sighting.access_address);
                if (burst->decoded)
                    phase_noise_.learn_from(*burst->decoded);
            }
            find.may_announce &= has_data_channel_;
            queue_.add(std::move(find));
        }
        channel.finds.clear();
    }
    for (const Link& link : link_finder_.conclude(horizon_)) {
        const uint64_t before = table_.added();
        table_.add(link, now_);
        table_.heard(link.access_address, now_);
        links_found_ += table_.added() - before;
    }
    table_.expire(now_);
}

void Receiver::release()
{
    size_t next = released_.size();
    for (queue_.release(horizon_, released_); next < released_.size(); ++next) {
        released_[next].start *= channelizer_.ratio();
        may_announce_ |= released_[next].may_announce;
    }
}

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/links/finder.h"

#include "core/ble/detect/blind.h"
#include "core/ble/decode/ladder.h"

namespace gr::deeptrellis::ble {
namespace {

constexpr size_t kWitnessesNeeded = 3, kMaxWitnesses = 2048;
// Bursts that start this close together, in channel samples, may be one transmission.
constexpr double kSameStart = 3 * BurstWatch::kBlock;
// A radio's images and a transmitter's spurs are at least this far below the packet that they repeat.
constexpr float kGhostPower = 0.03F;
// An address this near a known one, with the same CRC start, is that one misread.
constexpr int kMisreadBits = 4;

bool is_known(const Link& link, const std::vector<Link>& known)
{
    return std::any_of(known.begin(), known.end(), [&](const Link& other) {
        return link.crc_init == other.crc_init &&
               __builtin_popcount(link.access_address ^ other.access_address) <= kMisreadBits;
    });
}

/// A periodic train never sends an empty PDU, and nobody answers it within the inter-frame space.
bool shows_a_connection(const Bytes& pdu, double gap_seconds)
{
    return (pdu[1] == 0 && (pdu[0] & 3) == 1) ||
           ((pdu[0] & 0x0F) != 8 && std::abs(gap_seconds - 150e-6) < 40e-6);
}

template <typename Items, typename Condition>
void erase_where(Items& items, const Condition& condition)
{
    items.erase(std::remove_if(items.begin(), items.end(), condition), items.end());
}

} // namespace

LinkFinder::LinkFinder(const BandPlan& plan, double channel_rate) : channel_rate_(channel_rate)
{
    for (const ChannelPlan& channel : plan.channels)
        channels_.push_back({channel, BurstWatch(plan.find_links), {}, {}});
}

void LinkFinder::watch(size_t index, const dsp::Tape& tape, const std::vector<Link>& known)
{
    Channel& channel = channels_[index];
    if (channel.plan.index >= kFirstPrimaryChannel)
        return;
    channel.watch.watch(tape, channel.bursts);
    for (const PowerBurst& burst : channel.bursts)
        read(channel, burst, known);
}

void LinkFinder::read(Channel& channel, const PowerBurst& burst, const std::vector<Link>& known) const
{
    const ChannelPlan& plan = channel.plan;
    const auto sighting = read_access_address(burst.samples.view(), channel_rate_, plan.whitening);
    if (!sighting || sighting->access_address == kAdvertisingAddress ||
        std::any_of(known.begin(), known.end(),
                    [&](const Link& link) { return link.access_address == sighting->access_address; }))
        return;
    Burst unchecked{};
    unchecked.sighting = *sighting;
    unchecked.whitening = plan.whitening;
    unchecked.samples = burst.samples;
    const Decoded decoded = decode(unchecked, 0);
    const Packet& packet = decoded.packet;
    if (decoded.truncated || packet.pdu.size() < 2 || packet.crc.size() * 8 != kCrcBits)
        return;
    const Link link{sighting->access_address, crc_init_of(packet.pdu, packet.crc), Link::Kind::unknown};
    if (!is_known(link, known))
        channel.witnesses.push_back(
            {link,
             packet.pdu,
             {plan.index, static_cast<double>(burst.start), static_cast<double>(burst.end)},
             burst.power});
}

void LinkFinder::explain(const Find& find)
{
    packets_.push_back(
        {find.channel, find.start, find.start + static_cast<double>(find.burst()->samples.size())});
}

bool LinkFinder::is_ghost(const Span& span, float power) const
{
    for (const Channel& channel : channels_)
        for (const PowerBurst& other : channel.bursts)
            if (std::abs(other.start - span.start) < kSameStart && power < kGhostPower * other.power)
                return true;
    return false;
}

std::optional<Link> LinkFinder::confirmed_by(Witness witness)
{
    Link link = witness.link;
    const auto agrees = [&](const Witness& other) {
        return other.link.access_address == link.access_address && other.link.crc_init == link.crc_init;
    };
    if (witnesses_.size() == kMaxWitnesses)
        witnesses_.pop_front();
    witnesses_.push_back(std::move(witness));

    // Whatever repeats its bits on one frequency repeats its CRC start too, so that proves nothing.
    size_t count = 0;
    bool differ = false;
    const Witness* last = nullptr;
    for (const Witness& other : witnesses_) {
        if (!agrees(other))
            continue;
        ++count;
        differ |= last && (other.pdu != last->pdu || other.span.channel != last->span.channel);
        if (shows_a_connection(other.pdu, last ? (other.span.start - last->span.end) / channel_rate_ : 0))
            link.kind = Link::Kind::connection;
        last = &other;
    }
    if (count < kWitnessesNeeded || !differ)
        return std::nullopt;
    erase_where(witnesses_, agrees);
    return link;
}

std::vector<Link> LinkFinder::conclude(double horizon)
{
    std::vector<Link> found;
    for (Channel& channel : channels_) {
        for (const PowerBurst& burst : channel.bursts) {
            const Span span{channel.plan.index, static_cast<double>(burst.start),
                            static_cast<double>(burst.end)};
            if (!is_ghost(span, burst.power))
                strays_.push_back(span);
        }
        for (Witness& witness : channel.witnesses)
            if (!is_ghost(witness.span, witness.power))
                if (const auto link = confirmed_by(std::move(witness)))
                    found.push_back(*link);
    }
    for (Channel& channel : channels_) {
        channel.bursts.clear();
        channel.witnesses.clear();
    }

    erase_where(strays_, [&](const Span& stray) {
        if (stray.end > horizon)
            return false;
        unexplained_ += std::none_of(packets_.begin(), packets_.end(), [&](const Span& packet) {
            return std::abs(packet.start - stray.start) < kSameStart ||
                   (packet.channel == stray.channel && packet.start < stray.end && stray.start < packet.end);
        });
        return true;
    });
    erase_where(packets_, [&](const Span& packet) { return packet.end < horizon - BurstWatch::kLongest; });
    return found;
}

} // namespace gr::deeptrellis::ble

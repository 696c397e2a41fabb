// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/links/finder.h"

#include "core/ble/links/table.h"

#include <utility>
#include "core/ble/decode/ladder.h"

namespace gr::deeptrellis::ble {
namespace {

constexpr size_t kMaxLeads = 2048, kMaxWitnesses = 2048;
constexpr int64_t kMaxHeldSamples = 1 << 21;
// Bursts that start this close together, in channel samples, may be one transmission.
constexpr double kSameStart = 3 * BurstWatch::kBlock;
// A radio's images and a transmitter's spurs are at least this far below the packet that they repeat.
constexpr float kGhostPower = 0.03F;
// Two readings of one address differ by this much, at most. Two in 2048 random ones are as near once in 4000.
constexpr int kMisreadBits = 2;
// An address this near a known one, with the same CRC start, is that one misread.
constexpr int kMisreadKnownBits = 4;
// An address that keeps failing to form a link is not Bluetooth's, so few of its later bursts are decoded.
constexpr int kEagerDecodings = 24, kLaterDecodingEvery = 7;
// Of a known link's packets. After a wrong CRC start, the next few are checked too.
constexpr int kCheckEvery = 5, kChecksAfterMismatch = 3;
constexpr float kMostCheckDoubt = 0.05F;
// Without find_links, on each channel.
constexpr double kReadingsASecond = 20, kReadingsAtOnce = 32;

int bits_apart(uint32_t first, uint32_t second) { return __builtin_popcount(first ^ second); }

template <typename Items, typename Condition>
void erase_where(Items& items, const Condition& condition)
{
    items.erase(std::remove_if(items.begin(), items.end(), condition), items.end());
}

} // namespace

LinkFinder::LinkFinder(const BandPlan& plan, double channel_rate)
    : channel_rate_(channel_rate), finds_links_(plan.find_links), given_address_(plan.link.access_address)
{
    for (const ChannelPlan& channel : plan.channels)
        channels_.push_back({channel, BurstWatch(), {}, {}});
}

void LinkFinder::watch(size_t index, const dsp::Tape& tape, const std::vector<Link>& known)
{
    Channel& channel = channels_[index];
    if (channel.plan.index >= kFirstPrimaryChannel)
        return;
    const bool is_in_budget = !has_recurrence_ && channel.next_reading <= tape.end();
    channel.watch.watch(tape, finds_links_ || is_in_budget, channel.bursts);
    for (PowerBurst& burst : channel.bursts)
        if (burst.samples.size() > 0)
            read(channel, burst, known);
}

void LinkFinder::read(Channel& channel, PowerBurst& burst, const std::vector<Link>& known) const
{
    const auto pause = static_cast<int64_t>(channel_rate_ / kReadingsASecond);
    channel.next_reading =
        std::max(channel.next_reading, burst.end - static_cast<int64_t>(kReadingsAtOnce) * pause) + pause;
    const auto reading = read_access_address(burst.samples.view(), channel_rate_, channel.plan.whitening);
    if (!reading || bits_apart(reading->sighting.access_address, kAdvertisingAddress) <= kMisreadKnownBits)
        return;
    std::vector<Link> near_links;
    for (const Link& link : known) {
        const int apart = bits_apart(link.access_address, reading->sighting.access_address);
        if (apart == 0)
            return;
        if (apart <= 2 * kMisreadKnownBits)
            near_links.push_back(link);
    }
    const Span span{channel.plan.index, static_cast<double>(burst.start), static_cast<double>(burst.end)};
    channel.leads.push_back({*reading, span, channel.plan.whitening, burst.power,
                             finds_links_ ? std::move(burst.samples) : SampleBuffer(),
                             std::move(near_links)});
}

void LinkFinder::explain(const Find& find)
{
    const Burst& burst = *find.burst();
    packets_.push_back({find.channel, find.start, find.start + static_cast<double>(burst.samples.size())});
    if (finds_links_ && burst.sighting.access_address != given_address_)
        check_known(find);
}

void LinkFinder::check_known(const Find& find)
{
    const Burst& burst = *find.burst();
    const uint32_t address = burst.sighting.access_address;
    if (checks_.size() > 2 * LinkTable::kMaxLinks)
        checks_.clear();
    Checks& checks = checks_[address];
    if (!burst.decoded && ++checks.packets < kCheckEvery && checks.due == 0)
        return;
    checks = {0, std::max(checks.due - 1, 0)};
    const Packet guess = burst.decoded ? *burst.decoded : decode(burst, 0).packet;
    if (guess.crc.size() * 8 != kCrcBits)
        return;
    const double symbols = packet_symbols(guess.phy, guess.payload_bytes());
    Witness witness =
        witness_at({find.channel, find.start, find.start + symbols * burst.sighting.samples_per_symbol()});
    witness.link = {address, crc_init_of(guess.pdu, guess.crc)};
    if (witness.link.crc_init != burst.crc_init &&
        (guess.doubt > kMostCheckDoubt ||
         !testify(burst.samples.view(), {burst.sighting}, burst.whitening, witness)))
        return;
    if (witness.link.crc_init == burst.crc_init) {
        checks.due = 0;
        erase_where(witnesses_, [&](const Witness& rival) { return rival.link.access_address == address; });
        return;
    }
    checks.due = kChecksAfterMismatch;
    hear(std::move(witness));
}

bool LinkFinder::is_ghost(const Span& span, float power) const
{
    for (const Channel& channel : channels_)
        for (const PowerBurst& other : channel.bursts)
            if (std::abs(other.start - span.start) < kSameStart && power < kGhostPower * other.power)
                return true;
    return false;
}

void LinkFinder::follow_up(Lead lead)
{
    const uint32_t address = lead.reading.sighting.access_address;
    bool recurs = false;
    for (Lead& earlier : leads_) {
        if (bits_apart(earlier.reading.sighting.access_address, address) > kMisreadBits)
            continue;
        recurs = true;
        // A remote control's constant bits can pass for an address and a header.
        const bool differ =
            earlier.span.channel != lead.span.channel || earlier.reading.header != lead.reading.header;
        has_recurrence_ |=
            differ && lead.near_links.empty() && lead.reading.is_ordinary && earlier.reading.is_ordinary;
        lead.decodings = std::max(lead.decodings, earlier.decodings + 1);
        held_samples_ -= earlier.samples.size();
        decode_lead(earlier);
    }
    if (recurs && (lead.decodings < kEagerDecodings || lead.decodings % kLaterDecodingEvery == 0))
        decode_lead(lead);
    if (recurs) {
        lead.samples = {};
        // The newest of an address speaks for all.
        erase_where(leads_,
                    [&](const Lead& earlier) { return earlier.reading.sighting.access_address == address; });
    }
    held_samples_ += lead.samples.size();
    leads_.push_back(std::move(lead));
    for (; leads_.size() > kMaxLeads || held_samples_ > kMaxHeldSamples; leads_.pop_front())
        held_samples_ -= leads_.front().samples.size();
}

Witness LinkFinder::witness_at(const Span& span) const
{
    return {{}, {}, span.channel, span.start / channel_rate_, span.end / channel_rate_};
}

void LinkFinder::decode_lead(Lead& lead)
{
    const SampleBuffer samples = std::exchange(lead.samples, {});
    Witness witness = witness_at(lead.span);
    if (samples.size() == 0 || !testify(samples.view(), lead.reading, lead.whitening, witness))
        return;
    const Link& read = witness.link;
    const auto is_read = [&](const Link& known) {
        const int apart = bits_apart(known.access_address, read.access_address);
        return apart == 0 || (apart <= kMisreadKnownBits && known.crc_init == read.crc_init);
    };
    if (read.access_address != kAdvertisingAddress &&
        std::none_of(lead.near_links.begin(), lead.near_links.end(), is_read))
        hear(std::move(witness));
}

void LinkFinder::hear(Witness witness)
{
    const Link link = witness.link;
    const auto agrees = [&](const Witness& other) {
        return other.link.access_address == link.access_address && other.link.crc_init == link.crc_init;
    };
    if (witnesses_.size() == kMaxWitnesses)
        witnesses_.pop_front();
    witnesses_.push_back(std::move(witness));
    std::vector<const Witness*> agreeing;
    for (const Witness& other : witnesses_)
        if (agrees(other))
            agreeing.push_back(&other);
    if (const auto proven = proven_link(agreeing)) {
        found_.push_back(*proven);
        has_recurrence_ = true;
        erase_where(witnesses_, agrees);
    }
}

std::vector<Link> LinkFinder::conclude(double horizon)
{
    for (Channel& channel : channels_) {
        for (const PowerBurst& burst : channel.bursts) {
            const Span span{channel.plan.index, static_cast<double>(burst.start),
                            static_cast<double>(burst.end)};
            if (!is_ghost(span, burst.power))
                strays_.push_back(span);
        }
        for (Lead& lead : channel.leads)
            if (!is_ghost(lead.span, lead.power))
                follow_up(std::move(lead));
    }
    for (Channel& channel : channels_) {
        channel.bursts.clear();
        channel.leads.clear();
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
    return std::exchange(found_, {});
}

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/channel_finder.h"

#include "core/ble/cancel/collisions.h"
#include "core/ble/cancel/replica.h"
#include "core/ble/cancel/subtraction.h"
#include "core/ble/cancel/thresholds.h"
#include "core/ble/decode/ladder.h"
#include "core/ble/spec/announcements.h"

#include <utility>

namespace gr::deeptrellis::ble {
namespace {

using band::Effort;

// All in channel samples.
constexpr int kMargin = 48;            // around a burst, for filters, echoes and clock error
constexpr int kBeforeCollision = 1500; // a coded packet's known symbols, whose last may be covered
constexpr int kLongestWait = 80000;    // for a colliding packet to end; the longest takes 68,160

// A short list keeps these extra attempts from adding much to the chance of a false packet.
constexpr int kFinderListSize = 16, kMaxAttempts = 2;
// An alias is strong, or the radio's filter would have hidden it. Each channel has at most two.
constexpr int kAliasListSize = 4, kMostAliases = 2;
constexpr Effort kAliasEffort = Effort().without(Effort::kDearPasses);
// One strong packet in this many channel samples is decoded here, so that the radio's phase noise is learned
// in the order of the stream. It is not decoded again.
constexpr int kProbeInterval = 20000;

} // namespace

int most_finder_paths()
{
    return kMaxAttempts * most_paths(kFinderListSize) +
           kMostAliases * most_paths(kAliasListSize, kAliasEffort);
}

ChannelFinder::ChannelFinder(const ChannelPlan& plan, double samp_rate, bool follow_links)
    : plan_(plan), follow_links_(follow_links), effort_(plan.effort), scanner_(plan, samp_rate),
      tones_(samp_rate), busy_air_(plan, plan.air, samp_rate)
{
}

bool ChannelFinder::take(const band::Channelizer& channelizer, size_t index)
{
    const int64_t start = channelizer.chunk_start();
    if (channelizer.frames() > 0) {
        occupancy_.watch(channelizer, index, tones_.frequencies());
        const bool is_wanted = effort_.has(Effort::listening) && occupancy_.quiet_since() > start;
        if (!is_wanted && (resting_ || can_rest(occupancy_.quiet_since()))) {
            rest_at(start, start + static_cast<int64_t>(channelizer.frames()) * channelizer.frame_size());
            return false;
        }
    }
    const int64_t first_frame = resting_ ? occupancy_.first_frame() : 0;
    if (resting_)
        wake_at(start + first_frame * channelizer.frame_size());
    channelizer.extract(index, input(), first_frame);
    return true;
}

void ChannelFinder::rest_at(int64_t start, int64_t end)
{
    input().restart(end, end);
    resting_ = start;
}

void ChannelFinder::wake_at(int64_t from)
{
    resting_.reset();
    scanner_.start_afresh(from);
    tones_.wake(from);
}

bool ChannelFinder::can_rest(int64_t quiet_since) const
{
    constexpr int kDetectorsLag = 1100;
    const bool is_searched = scanner_.position() >= quiet_since + kDetectorsLag;
    return (is_searched || !effort_.has(Effort::listening)) && std::isinf(busy_air_.horizon()) &&
           !any(scanner_.arrivals, std::mem_fn(&Arrival::is_open));
}

double ChannelFinder::horizon() const
{
    if (resting_)
        return *resting_;
    double earliest = std::min<double>(scanner_.position() - ToneWatch::kLookBack, busy_air_.horizon());
    for (const Arrival& arrival : scanner_.arrivals)
        if (arrival.is_open())
            earliest = std::min(earliest, arrival.start() - kBeforeCollision);
    return std::max(earliest, scanner_.earliest());
}

void ChannelFinder::scan(const LinkSet& links, std::optional<int64_t> end)
{
    if (resting_) {
        busy_air_.advance(input(), *resting_, {}, end, finds);
        return;
    }
    const bool cancel_tones = effort_.has(Effort::tones | Effort::listening);
    tones_.cancel(input(), end, cancel_tones);
    do
        scanner_.scan(links, effort_, phase_noise_);
    while (cancel_tones && tones_.find_another(scanner_));

    for (auto next = scanner_.arrivals.begin(); next != scanner_.arrivals.end();) {
        Arrival& arrival = *next++;
        end_at_silence(arrival, end);
        const auto wanted = static_cast<int64_t>(arrival.end) + kMargin;
        const int64_t until = std::min(wanted, end.value_or(wanted));
        // The first packets wait for the first search for tones.
        if (!arrival.is_open() || until > scanner_.streams().ready() ||
            (cancel_tones && !tones_.has_searched()))
            continue;
        if (settle(arrival, until)) {
            scanner_.scan(links, effort_, phase_noise_);
            next = scanner_.arrivals.begin();
        }
    }
    busy_air_.set_links(links.correlated());
    busy_air_.set_noise(scanner_.streams().white_floor());
    busy_air_.advance(input(), scanner_.position(), scanner_.busy_strides, end, finds);
    scanner_.forget_before(horizon());
}

/// A header that was misread would otherwise have every later stage wait for, and search, up to 17 ms of
/// nothing.
void ChannelFinder::end_at_silence(Arrival& arrival, std::optional<int64_t> stream_end) const
{
    constexpr int kSilence = 2 * band::Survey::kFrame;
    if (!arrival.is_open() || arrival.alias || arrival.snr < finding::kVisibleSnr)
        return;
    const ChannelStreams& streams = scanner_.streams();
    const int64_t limit =
        std::min({streams.ready(), stream_end.value_or(streams.ready()), static_cast<int64_t>(arrival.end)}) -
        kSilence;
    int64_t& at = arrival.watched;
    const auto is_silent = [&] {
        return dsp::envelope(streams.wide().at(at, kSilence)).mean_power <
               finding::kSilentShare * arrival.power_with_noise();
    };
    // LE Coded is still read in a fade that looks like noise. But a fade takes its time.
    const auto fell_at_once = [&] {
        constexpr float kStillThere = 0.85F;
        const int64_t before =
            std::max(at - 3 * band::Survey::kFrame, static_cast<int64_t>(arrival.sighting.position));
        return !is_coded(arrival.sighting.phy) ||
               dsp::envelope(streams.wide().at(before, band::Survey::kFrame)).mean_power >
                   kStillThere * arrival.power_with_noise();
    };
    for (at = std::max(at, static_cast<int64_t>(arrival.sighting.position)); at < limit;
         at += band::Survey::kFrame) {
        if (streams.air(at, at + kSilence).is_only(band::Air::noise) && is_silent() && fell_at_once()) {
            arrival.end = static_cast<double>(at + band::Survey::kFrame);
            arrival.likeliest_end = std::min(arrival.likeliest_end, arrival.end);
            arrival.fell_silent = true;
            return;
        }
    }
}

/// Passes on or drops a packet whose samples have all arrived, unless it must wait for one that it collides
/// with. Returns whether that may let another go on.
bool ChannelFinder::settle(Arrival& arrival, int64_t until)
{
    if (until <= arrival.sighting.position) {
        arrival.on(PacketEvent::drop);
        return false;
    }
    const Arrivals& all = scanner_.arrivals;
    const bool needs_crc = arrival.is_tentative() || arrival.alias || may_be_remains(arrival, all);
    const bool colliding =
        effort_.has(Effort::collisions) &&
        (has_neighbour(arrival, all) || hides_a_signal(arrival, scanner_.streams(), until));
    // The first packet of a link comes too soon to wait for the decoder block, and waiting would make the
    // results depend on the scheduler.
    const bool may_announce =
        std::exchange(arrival.may_announce, false) && follow_links_ && !needs_crc && arrival.attempts == 0;
    const bool is_due = arrival.snr > decoding::kLeastSnrForPhaseNoise && arrival.start() >= next_probe_;
    const bool is_probe =
        !colliding && !needs_crc && (is_due || scanner_.is_on_trial(arrival.link.access_address));
    next_probe_ = is_probe ? arrival.start() + kProbeInterval : next_probe_;

    const std::optional<Packet> early =
        may_announce || is_probe
            ? decode_here(arrival, cut_out(arrival, until), may_announce ? kDefaultListSize : kFinderListSize,
                          effort_.without(may_announce ? 0 : Effort::kDearPasses))
            : std::nullopt;
    if (!colliding && !needs_crc &&
        (early || (arrival.aliases_tried == 0 && !belies_its_length(arrival, until)))) {
        pass_on(arrival, until, early, may_announce && !early);
        return false;
    }

    const bool can_wait = scanner_.position() < until + kLongestWait;
    const auto waits_for = [&](const auto& goes_first) {
        return can_wait && any(all, [&](const Arrival& other) {
                   return other.is_open() && !other.is(PacketState::failed) && other.overlaps(arrival) &&
                          goes_first(other);
               });
    };
    if (!arrival.is(PacketState::failed)) {
        if (waits_for([&](const Arrival& other) {
                using cancelling::kSameLevel;
                return other.amplitude * (other.start() < arrival.start() ? kSameLevel : 1 / kSameLevel) >
                       arrival.amplitude;
            }))
            return false;
        resolve(arrival, until, needs_crc, colliding);
        return true;
    }
    // Another packet may yet be subtracted from it.
    if (waits_for([](const Arrival&) { return true; }) ||
        (can_wait && scanner_.position() - ChannelScanner::kLookBack < arrival.likeliest_end))
        return false;
    // An alias that ends where it says is the likelier reading, if the packet's own length does not, and gets
    // the longer list.
    const bool is_likely_alias =
        arrival.alias && arrival.alias->was_belied && ends_as_it_says(arrival, until);
    if (!is_likely_alias && try_next_alias(arrival, until))
        return true;
    if (needs_crc && !is_likely_alias)
        arrival.on(PacketEvent::drop);
    else
        pass_on(arrival, until, std::nullopt, true);
    return false;
}

/// Whether it may be an alias: under another channel's whitening the length is another too.
bool ChannelFinder::belies_its_length(const Arrival& arrival, int64_t until) const
{
    return !plan_.aliases.empty() && arrival.snr >= finding::kAliasSnr &&
           (arrival.fell_silent || !ends_as_it_says(arrival, until));
}

/// By its power, to within a few bytes. What lies beyond `until` counts for it.
bool ChannelFinder::ends_as_it_says(const Arrival& arrival, int64_t until) const
{
    constexpr int kBefore = 128, kAfterRamp = 24, kCount = 24;
    const auto is_on = [&](int64_t from, int count) {
        return dsp::envelope(scanner_.streams().wide().at(from, count)).mean_power >
               finding::kStillOn * arrival.power_with_noise();
    };
    const int64_t end = std::min(static_cast<int64_t>(arrival.likeliest_end), until);
    return (is_on(end - 2 * kCount, 2 * kCount) ||
            (arrival.alias && is_on(end - kBefore - 2 * kCount, 2 * kCount))) &&
           !(end + kAfterRamp + kCount <= until && is_on(end + kAfterRamp, kCount));
}

/// Takes a strong packet that failed for one from the next of the channels that fold onto this one. After the
/// last it is itself again. Returns whether anything changed.
bool ChannelFinder::try_next_alias(Arrival& arrival, int64_t until)
{
    const bool was_alias = arrival.alias.has_value();
    const bool was_belied = was_alias ? arrival.alias->was_belied : belies_its_length(arrival, until);
    if (was_alias) {
        arrival.end = arrival.alias->own_end;
        arrival.likeliest_end = arrival.alias->own_likeliest_end;
        arrival.alias.reset();
    }
    if (arrival.aliases_tried == plan_.aliases.size() || arrival.snr < finding::kAliasSnr)
        return was_alias;
    const int channel = plan_.aliases[arrival.aliases_tried++];
    arrival.alias = Arrival::Alias{channel, arrival.end, arrival.likeliest_end, was_belied};
    const int length = arrival.length ^ length_mask(plan_.whitening) ^ length_mask(channel);
    const auto end_of = [&](int bytes) {
        return arrival.start() +
               packet_symbols(arrival.sighting.phy, bytes) * arrival.sighting.samples_per_symbol();
    };
    arrival.likeliest_end = end_of(length);
    arrival.end = end_of(length + 1); // for CTEInfo
    arrival.on(PacketEvent::read_again);
    return true;
}

/// Decodes a packet that collides, or that only its CRC can confirm, and subtracts it if that may uncover
/// another.
void ChannelFinder::resolve(Arrival& arrival, int64_t until, bool needs_crc, bool colliding)
{
    const Arrivals& all = scanner_.arrivals;
    // The decoder block tries the ring anyway. Here it pays only if another packet is waiting beneath.
    const Effort effort = effort_.without(needs_crc || has_neighbour(arrival, all) ? 0 : Effort::ring);
    std::optional<Packet> packet;
    if (arrival.alias)
        packet = arrival.is(PacketState::read)
                     ? decode_here(arrival, cut_out(arrival, until), kAliasListSize, kAliasEffort)
                     : std::nullopt;
    else if (arrival.attempts++ < kMaxAttempts)
        packet = decode_here(arrival, cut_out(arrival, until), kFinderListSize, effort);
    if (!packet)
        return arrival.on(PacketEvent::decoding_failed);
    Bits sent = symbols(packet->phy, arrival.link.access_address, packet->body(), whitening_of(arrival));
    if (may_be_remains(arrival, all, &sent))
        return arrival.on(PacketEvent::drop);
    pass_on(arrival, until, packet, false);
    // Under a stronger signal the fit would take some of that too, and nothing weaker could be read.
    if (colliding && arrival.evidence != Arrival::Evidence::beneath &&
        (has_neighbour(arrival, all) || leaves_more_than_noise(*packet, scanner_.streams())))
        subtract(arrival, *packet, std::move(sent), until);
}

/// The packet, if its CRC is good. The links that it announces are noted.
std::optional<Packet> ChannelFinder::decode_here(const Arrival& arrival, const Burst& burst, int list_size,
                                                 Effort effort)
{
    Packet packet = decode(burst, list_size, effort).packet;
    if (!packet.crc_ok)
        return std::nullopt;
    scanner_.vouch(arrival.link.access_address);
    if (follow_links_ && packet.pdu.size() > 2 && may_announce_link(packet.body(), arrival.link.kind))
        announcers.push_back({arrival.link, packet.pdu});
    return packet;
}

Burst ChannelFinder::cut_out(const Arrival& arrival, int64_t until) const
{
    const int64_t from = static_cast<int64_t>(std::floor(arrival.start())) - kMargin;
    Burst burst{
        arrival.sighting,  arrival.link.crc_init, whitening_of(arrival), {},          effort_, std::nullopt,
        arrival.amplitude, arrival.snr,           arrival.fell_silent,   phase_noise_};
    burst.sighting.position -= from;
    if (scanner_.is_on_trial(arrival.link.access_address))
        burst.effort = effort_.without(
            Effort::kDearPasses | (arrival.evidence == Arrival::Evidence::doubted ? Effort::phase_noise : 0));
    const Samples samples = scanner_.streams().wide().at(from, until - from);
    burst.samples.assign(samples);
    return burst;
}

void ChannelFinder::pass_on(Arrival& arrival, int64_t until, std::optional<Packet> decoded, bool has_failed)
{
    arrival.on(PacketEvent::pass_on);
    Burst burst = cut_out(arrival, until);
    burst.decoded = std::move(decoded);
    finds.push_back({std::move(burst), arrival.link.kind, plan_.index, arrival.start(), has_failed});
    if (arrival.alias)
        finds.back().alias_of = std::exchange(finds.back().channel, arrival.alias->channel);
}

void ChannelFinder::subtract(Arrival& arrival, const Packet& packet, Bits symbols, int64_t until)
{
    static_assert(kMargin + kLongestLead <= kBeforeCollision);
    const int64_t from = std::max(static_cast<int64_t>(std::floor(arrival.start())) - kMargin - kLongestLead,
                                  static_cast<int64_t>(scanner_.earliest()) - kMargin);
    Sighting local = arrival.sighting;
    local.position -= from;
    subtract_packet(input().re(from), input().im(from), until - from, local, symbols, packet.measurement);
    arrival.likeliest_end = arrival.start() + symbols.size() * local.samples_per_symbol();
    arrival.symbols = std::move(symbols);
    arrival.on(PacketEvent::subtract);
    scanner_.rewind(arrival.start() - kBeforeCollision, arrival.likeliest_end);
}

} // namespace gr::deeptrellis::ble

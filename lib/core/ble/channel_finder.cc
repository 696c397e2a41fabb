// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/channel_finder.h"

#include "core/ble/burst_decoder.h"
#include "core/ble/echo_sync.h"
#include "core/ble/links.h"
#include "core/ble/replica.h"
#include "core/ble/subtraction.h"

#include <utility>

namespace gr::deeptrellis::ble {
namespace {

// All in channel samples.
constexpr int kMargin = 48;            // around a burst, for filters, echoes and clock error
constexpr int kBeforeCollision = 1500; // a coded packet's known symbols, whose last may be covered
constexpr int kLongestWait = 80000;    // for a colliding packet to end; the longest takes 68,160

// A short list keeps these extra attempts from adding much to the chance of a false packet.
constexpr int kFinderListSize = 16, kMaxAttempts = 2;

/// The least share of our symbols that differ, when `theirs` is shifted by about `offset`.
float least_difference(const Bits& ours, const Bits& theirs, int64_t offset)
{
    constexpr int kSlack = 7;
    const size_t count = ours.size();
    size_t least = count;
    for (int64_t at = offset - kSlack; at <= offset + kSlack; ++at) {
        size_t differing = 0;
        for (int64_t i = 0; i < static_cast<int64_t>(count); ++i)
            differing +=
                at + i < 0 || at + i >= static_cast<int64_t>(theirs.size()) || ours[i] != theirs[at + i];
        least = std::min(least, differing);
    }
    return static_cast<float>(least) / count;
}

/// As Envelope::ripple, but only what lasts from one sample to the next. A neighbouring channel beats too
/// fast for that.
float slow_ripple(Samples samples, float mean_power)
{
    float sum = 0;
    for (int64_t i = 1; i < samples.size; ++i)
        sum += (power(samples[i]) / mean_power - 1) * (power(samples[i - 1]) / mean_power - 1);
    return sum / static_cast<float>(2 * samples.size) * mean_power;
}

} // namespace

ChannelFinder::ChannelFinder(const ChannelPlan& plan, double samp_rate, bool follow_links)
    : plan_(plan), follow_links_(follow_links), scanner_(plan, samp_rate, defences_), tones_(samp_rate),
      busy_air_(plan, plan.air, samp_rate)
{
}

bool ChannelFinder::take(const dsp::Channelizer& channelizer, size_t index)
{
    const int64_t start = channelizer.chunk_start();
    if (channelizer.frames() > 0) {
        occupancy_.watch(channelizer, index);
        const bool is_wanted = effort_.listen && occupancy_.quiet_since() > start;
        if (!is_wanted && (resting_ || can_rest())) {
            const int64_t end = start + static_cast<int64_t>(channelizer.frames()) * channelizer.frame_size();
            input().restart(end, end);
            resting_ = start;
            return false;
        }
    }
    const int64_t first_frame = std::exchange(resting_, std::nullopt) ? wake(channelizer) : 0;
    channelizer.extract(index, input(), first_frame);
    return true;
}

/// Returns the frame with which to go on.
int64_t ChannelFinder::wake(const dsp::Channelizer& channelizer)
{
    const int64_t from = channelizer.chunk_start() + occupancy_.first_frame() * channelizer.frame_size();
    scanner_.start_afresh(from);
    tones_.wake(from);
    return occupancy_.first_frame();
}

bool ChannelFinder::can_rest() const
{
    constexpr int kDetectorsLag = 1100;
    const bool is_searched =
        scanner_.position() >= occupancy_.quiet_since() + kDetectorsLag && tones_.is_idle();
    return (is_searched || !effort_.listen) && std::isinf(busy_air_.horizon()) &&
           std::all_of(scanner_.arrivals.begin(), scanner_.arrivals.end(), std::mem_fn(&Arrival::done));
}

double ChannelFinder::horizon() const
{
    if (resting_)
        return *resting_;
    double earliest = std::min<double>(scanner_.position() - ToneWatch::kLookBack, busy_air_.horizon());
    for (const Arrival& arrival : scanner_.arrivals)
        if (!arrival.done)
            earliest = std::min(earliest, arrival.start() - kBeforeCollision);
    return std::max(earliest, scanner_.earliest());
}

void ChannelFinder::scan(const std::vector<Link>& links, std::optional<int64_t> end)
{
    if (resting_) {
        busy_air_.advance(input(), *resting_, {}, end, finds);
        return;
    }
    const bool cancel_tones = defences_.tones && effort_.listen;
    tones_.cancel(input(), end, cancel_tones);
    do
        scanner_.scan(links, effort_);
    while (cancel_tones && tones_.find_another(scanner_));

    for (auto next = scanner_.arrivals.begin(); next != scanner_.arrivals.end();) {
        Arrival& arrival = *next++;
        const auto wanted = static_cast<int64_t>(arrival.end) + kMargin;
        const int64_t until = std::min(wanted, end.value_or(wanted));
        // The first packets wait for the first search for tones.
        if (arrival.done || until > scanner_.streams().ready() || (cancel_tones && !tones_.has_searched()))
            continue;
        if (settle(arrival, until)) {
            scanner_.scan(links, effort_);
            next = scanner_.arrivals.begin();
        }
    }
    busy_air_.set_noise(scanner_.streams().white_floor());
    busy_air_.advance(input(), scanner_.position(), scanner_.busy_strides, end, finds);
    scanner_.forget_before(horizon());
}

/// Passes on or drops a packet whose samples have all arrived, unless it must wait for one that it collides
/// with. Returns whether that may let another go on.
bool ChannelFinder::settle(Arrival& arrival, int64_t until)
{
    if (until <= arrival.sighting.position) {
        arrival.done = true;
        return false;
    }
    // The first packet of a link comes too soon to wait for the decoder block, and waiting would make the
    // results depend on the scheduler. So these few packets are decoded twice.
    if (std::exchange(arrival.may_announce, false) && follow_links_) {
        const Packet packet = decode(cut_out(arrival, until), kDefaultListSize, defences_).packet;
        if (const auto link = announced_link(packet.pdu, arrival.link.kind); link && packet.crc_ok)
            announced.push_back(*link);
    }

    const bool needs_crc = arrival.tentative || may_be_remains(arrival, nullptr);
    const bool colliding = collides(arrival, until);
    if (!colliding && !needs_crc) {
        pass_on(arrival, cut_out(arrival, until));
        return false;
    }

    const bool can_wait = scanner_.position() < until + kLongestWait;
    const auto waits_for = [&](const auto& goes_first) {
        return can_wait &&
               std::any_of(scanner_.arrivals.begin(), scanner_.arrivals.end(), [&](const Arrival& other) {
                   return !other.done && !other.failed && other.overlaps(arrival) && goes_first(other);
               });
    };
    // Of two at one level the earlier goes first, since the later may be only a part of its payload.
    const auto is_stronger = [&](const Arrival& other) {
        constexpr float kSameLevel = 1.2F;
        return other.amplitude * (other.start() < arrival.start() ? kSameLevel : 1 / kSameLevel) >
               arrival.amplitude;
    };
    if (!arrival.failed) {
        if (waits_for(is_stronger))
            return false;
        Burst burst = cut_out(arrival, until);
        // The decoder block tries the ring anyway. Here it pays only if another packet is waiting beneath.
        Defences defences = defences_;
        defences.ring &= needs_crc || has_neighbour(arrival);
        const Packet packet =
            arrival.attempts++ < kMaxAttempts ? decode(burst, kFinderListSize, defences).packet : Packet();
        Bits sent = symbols(packet.phy, arrival.link.access_address, packet.body(), plan_.whitening);
        arrival.failed = !packet.crc_ok;
        arrival.done = packet.crc_ok && may_be_remains(arrival, &sent);
        if (arrival.failed || arrival.done)
            return true;
        pass_on(arrival, std::move(burst));
        // Under a stronger signal the fit would take some of that too, and nothing weaker could be read.
        if (colliding && !arrival.beneath && (has_neighbour(arrival) || leaves_more_than_noise(packet)))
            subtract(arrival, packet, std::move(sent), until);
        return true;
    }

    // Another packet may yet be subtracted from it.
    if (waits_for([](const Arrival&) { return true; }) ||
        (can_wait && scanner_.position() - ChannelScanner::kLookBack < arrival.likeliest_end))
        return false;
    if (needs_crc)
        arrival.done = true;
    else
        pass_on(arrival, cut_out(arrival, until));
    return false;
}

bool ChannelFinder::has_neighbour(const Arrival& arrival) const
{
    return std::any_of(scanner_.arrivals.begin(), scanner_.arrivals.end(),
                       [&](const Arrival& other) { return !other.done && other.overlaps(arrival); });
}

/// False where the ripple on a packet has turned out to be its own echoes.
bool ChannelFinder::leaves_more_than_noise(const Packet& packet) const
{
    constexpr float kMoreThanNoise = 1.5F, kModelError = 1e-3F, kEchoesNs = 150;
    const ChannelStreams& streams = scanner_.streams();
    const float signal = packet.measurement.amplitude * packet.measurement.amplitude;
    const auto noise = static_cast<float>(streams.noise_floor() * symbol_rate(packet.phy) / kChannelRate);
    return !(packet.delay_spread_ns > kEchoesNs) || !streams.knows_noise() ||
           signal / packet.measurement.snr > kMoreThanNoise * noise + kModelError * signal;
}

bool ChannelFinder::collides(const Arrival& arrival, int64_t until) const
{
    // The noise floor reads 15 % low, and noise alone varies by 6 % over a window. A signal too far beneath a
    // packet is lost in what subtracting leaves.
    constexpr int kWindow = 512;
    constexpr float kMoreThanNoise = 1.65F, kSlowOverNoise = 0.4F, kTooDeep = 1.5e-3F, kLeastSnr = 1.5F;
    if (!defences_.collisions || !effort_.extra_passes)
        return false;
    if (has_neighbour(arrival))
        return true;
    if (arrival.snr < kLeastSnr || arrival.beneath)
        return false;
    const ChannelStreams& streams = scanner_.streams();
    const float noise = streams.knows_noise() ? streams.noise_floor() : 0;
    const auto from = static_cast<int64_t>(arrival.sighting.position);
    const int64_t count = std::min(static_cast<int64_t>(arrival.likeliest_end) - 2, until) - from;
    for (int64_t window = 0, windows = std::max<int64_t>(count / kWindow, 1); window < windows; ++window) {
        const Samples samples = streams.wide().at(from + window * count / windows, count / windows);
        const dsp::Envelope seen = dsp::envelope(samples);
        const float least = kTooDeep * seen.mean_power;
        if (seen.ripple() > kMoreThanNoise * noise + least &&
            slow_ripple(samples, seen.mean_power) > kSlowOverNoise * noise + least / 2)
            return true;
    }
    return false;
}

/// Whether a subtracted packet had much the same known symbols in this place, or exactly these decoded ones.
bool ChannelFinder::may_be_remains(const Arrival& arrival, const Bits* decoded) const
{
    return std::any_of(scanner_.arrivals.begin(), scanner_.arrivals.end(), [&](const Arrival& host) {
        if (host.subtracted.empty() || !host.overlaps(arrival) ||
            symbol_rate(host.sighting.phy) != symbol_rate(arrival.sighting.phy))
            return false;
        const auto offset =
            std::llround((arrival.start() - host.start()) / host.sighting.samples_per_symbol());
        if (decoded)
            return least_difference(*decoded, host.subtracted, offset) == 0;
        return least_difference(known_start(arrival.sighting.phy, arrival.link.access_address),
                                host.subtracted, offset) <= 0.25F;
    });
}

Burst ChannelFinder::cut_out(const Arrival& arrival, int64_t until) const
{
    const int64_t from = static_cast<int64_t>(std::floor(arrival.start())) - kMargin;
    Burst burst{arrival.sighting, arrival.link.crc_init, plan_.whitening, {}};
    burst.sighting.position -= from;
    const Samples samples = scanner_.streams().wide().at(from, until - from);
    burst.samples.assign(samples);
    return burst;
}

void ChannelFinder::pass_on(Arrival& arrival, Burst burst)
{
    arrival.done = true;
    finds.push_back({std::move(burst), arrival.link.kind, plan_.index, arrival.start(), arrival.amplitude});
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
    arrival.subtracted = std::move(symbols);
    scanner_.rewind(arrival.start() - kBeforeCollision, arrival.likeliest_end);
}

} // namespace gr::deeptrellis::ble

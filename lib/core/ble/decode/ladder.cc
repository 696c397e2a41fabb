// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/decode/ladder.h"

#include "core/ble/cancel/interferer.h"
#include "core/ble/decode/conditioning.h"
#include "core/ble/decode/echo_sync.h"
#include "core/ble/decode/ring_search.h"
#include "core/require.h"

namespace gr::deeptrellis::ble {
namespace {

using namespace decoding;
using band::Effort;

/// Whether the residual is anything but steady Gaussian noise.
bool looks_interfered(const Burst& burst, const Conditioned& seen, const Packet& guess)
{
    constexpr float kGaussianFlatness = kPi / 4;
    constexpr int kWindow = 384;
    if (seen.is_changed())
        return seen.is_cancelled() || seen.has_lasting_rise();
    if (guess.doubt < kCertainDoubt && guess.measurement.snr > kCertainSnr)
        return false;

    const std::vector<Complex> aligned =
        align(seen.samples(), burst.sighting, seen.sync(), seen.sync().likeliest, burst.whitening, {});
    SampleBuffer residuals(aligned.size());
    for (size_t i = 0; i < aligned.size(); ++i) {
        residuals.re[i] = aligned[i].real() - seen.sync().steady.amplitude;
        residuals.im[i] = aligned[i].imag();
    }
    const float flatness = dsp::envelope(residuals.view()).flatness();
    const float excess = (flatness - kGaussianFlatness) * std::sqrt(static_cast<float>(aligned.size()));
    if (excess > kFlatterResidual || excess < -kSpikierResidual)
        return true;

    const Samples samples = burst.samples.view();
    const Sighting& sighting = burst.sighting;
    const auto from = static_cast<int64_t>(std::max(sighting.position, 0.0));
    const auto end =
        std::min<int64_t>(samples.size, std::llround(sighting.packet_start() +
                                                     sighting.samples_per_symbol() *
                                                         packet_symbols(guess.phy, guess.payload_bytes())));
    float at_sync = 0;
    for (int64_t at = from; at + kWindow <= end; at += kWindow) {
        const float window = dsp::envelope(samples.part(at, kWindow)).mean_power;
        at_sync = at == from ? window : at_sync;
        if (window > kPowerRise * at_sync)
            return true;
    }
    return false;
}

/// Keeps a good packet, or the guess that fits clearly better.
void keep_better(Packet& best, Packet packet)
{
    if (packet.crc_ok || best.pdu.empty() ||
        (!packet.pdu.empty() && packet.measurement.snr > kClearlyBetter * best.measurement.snr))
        best = std::move(packet);
}

/// One burst on its way up the ladder.
struct Climb {
    const Burst& burst;
    Conditioned seen;
    int list_size;
    Packet best{};
    std::optional<bool> interfered{};

    Packet search(Samples samples, const Sync& sync, Agility agility, int list, bool guess_needed) const
    {
        return PacketSearch(samples, burst.sighting, sync, agility, burst.whitening)
            .decode(burst.crc_init, list, guess_needed);
    }

    Packet track(Agility agility, int list, bool guess_needed = false) const
    {
        Packet packet = search(seen.samples(), seen.sync(), agility, list, guess_needed);
        if (seen.is_cancelled())
            packet.measurement.amplitude /= kAmplitudeAfterCancelling;
        return packet;
    }

    bool is_interfered()
    {
        return interfered ? *interfered : *(interfered = looks_interfered(burst, seen, best));
    }
};

/// For each sync, one search with the echoes of the known symbols and one with those of its own decisions.
Packet through_echoes(Climb& climb, int list)
{
    const Sighting& sighting = climb.burst.sighting;
    const Samples samples = climb.seen.samples();
    const int whitening = climb.burst.whitening;
    // It is judged by the guess of one path.
    climb.is_interfered();
    Packet best;
    for (Sync sync : echo_syncs(samples, sighting, climb.seen.sync())) {
        for (const bool refined : {false, true}) {
            Packet packet = climb.search(samples, sync, sync.likeliest, list, !refined);
            if (packet.crc_ok) {
                packet.delay_spread_ns = delay_spread_ns(samples, sighting, sync, whitening, packet);
                return packet;
            }
            const bool is_guess =
                refined || packet.doubt > kMostDoubtPerBit * protected_bits(packet.payload_bytes());
            if (!is_guess)
                sync = refit_echoes(samples, sighting, sync, whitening, packet);
            keep_better(best, std::move(packet));
            if (is_guess)
                break;
        }
    }
    return best;
}

struct Pass {
    const char* name;
    uint32_t needs; ///< these parts of the effort
    int searches;   ///< at most
    int list_share; ///< each has this fraction of the list, since strong packets need no long one
    bool (*applies)(Climb&);
    Packet (*run)(Climb&, int list);

    constexpr int list(int list_size) const { return (list_size + list_share - 1) / list_share; }
};

constexpr std::array<Pass, 6> kLadder{{
    {"likeliest tracker", 0, 1, 1, [](Climb&) { return true; },
     [](Climb& climb, int list) { return climb.track(climb.seen.sync().likeliest, list, true); }},
    {"other tracker", 0, 1, 1,
     [](Climb& climb) {
         return climb.seen.sync().likeliest == Agility::steady ||
                climb.best.doubt <= kDoubtForSteadyTracker * most_doubt(climb.list_size);
     },
     [](Climb& climb, int list) {
         return climb.track(climb.seen.sync().likeliest == Agility::steady ? Agility::agile : Agility::steady,
                            list);
     }},
    {"rough tracker", 0, 1, 1, [](Climb& climb) { return climb.seen.sync().snr() > kRoughNeedsSnr; },
     [](Climb& climb, int list) { return climb.track(Agility::rough, list); }},
    {"echoes", Effort::echoes, 4, 2, [](Climb& climb) { return !climb.seen.is_cancelled(); }, through_echoes},
    // What was loud may have been the packet itself, after a step in the radio's gain.
    {"unweighted", 0, 1, 2,
     [](Climb& climb) { return climb.seen.has_lasting_rise() && !climb.seen.is_cancelled(); },
     [](Climb& climb, int list) {
         return climb.search(climb.burst.samples.view(), climb.seen.sync(), climb.seen.sync().likeliest, list,
                             false);
     }},
    {"ring", Effort::ring, kRingSearches, 2, [](Climb& climb) { return climb.is_interfered(); },
     [](Climb& climb, int list) {
         Packet packet = decode_with_ring(climb.burst, climb.seen.raw_sync(), list).packet;
         return packet.crc_ok ? packet : Packet();
     }},
}};

/// What only a good packet can show.
void complete(Climb& climb, Effort effort)
{
    const Samples raw = climb.burst.samples.view();
    const Sighting& sighting = climb.burst.sighting;
    if (std::isnan(climb.best.delay_spread_ns) && !climb.interfered && effort.has(Effort::echoes) &&
        !climb.seen.is_changed() && has_slow_ripple(raw, sighting))
        climb.best.delay_spread_ns =
            delay_spread_ns(raw, sighting, climb.seen.sync(), climb.burst.whitening, climb.best);
}

} // namespace

void check_list_size(int list_size, int least)
{
    require(list_size >= least && list_size <= kMaxListSize, "the list size must be ", least, " to ",
            kMaxListSize, ", not ", list_size);
}

int most_paths(int list_size)
{
    int paths = 0;
    for (const Pass& pass : kLadder)
        paths += pass.searches * paths_per_search(pass.list(list_size));
    return paths;
}

Decoded decode(const Burst& burst, int list_size, Effort effort)
{
    if (burst.decoded && burst.decoded->list_rank <= list_size)
        return {*burst.decoded};
    effort = effort & burst.effort;
    const Sighting& sighting = burst.sighting;
    Climb climb{burst, {burst.samples.view(), sighting, false, effort}, list_size};
    if (list_size == 0) {
        climb.best = kLadder.front().run(climb, 1);
        climb.best.crc_ok = false;
        climb.interfered = true;
    }
    for (const Pass& pass : kLadder) {
        if (list_size == 0 || !effort.has(pass.needs) || !pass.applies(climb))
            continue;
        keep_better(climb.best, pass.run(climb, pass.list(list_size)));
        if (climb.best.crc_ok) {
            complete(climb, effort);
            return {std::move(climb.best), false, false, pass.name};
        }
    }
    const int symbols = packet_symbols(climb.best.phy, climb.best.payload_bytes());
    const bool truncated =
        sighting.packet_start() + (symbols - 1) * sighting.samples_per_symbol() > burst.samples.size();
    const bool interfered = climb.is_interfered();
    return {std::move(climb.best), truncated, interfered};
}

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/decode/ladder.h"

#include "core/ble/cancel/interferer.h"
#include "core/ble/decode/conditioning.h"
#include "core/ble/decode/discriminator.h"
#include "core/ble/decode/echo_sync.h"
#include "core/ble/decode/interference.h"
#include "core/ble/decode/phase_noise.h"
#include "core/ble/decode/ring_search.h"
#include "core/require.h"

namespace gr::deeptrellis::ble {
namespace {

using namespace decoding;
using band::Effort;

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
    std::optional<Interference> interference{};
    std::optional<int> address_errors{};
    std::optional<Sync> loose{};
    bool loose_first = false, needed_echoes = false;

    Packet search(Samples samples, const Sync& sync, Agility agility, int list, float guess_doubt) const
    {
        return PacketSearch(samples, burst.sighting, sync, agility, burst.whitening)
            .decode(burst.crc_init, list, guess_doubt);
    }

    Packet track(Agility agility, int list, float guess_doubt = kNoGuess) const
    {
        Packet packet = search(seen.samples(), seen.sync(), agility, list, guess_doubt);
        if (seen.is_cancelled())
            packet.measurement.amplitude /= kAmplitudeAfterCancelling;
        return packet;
    }

    /// It is judged once, by the guess of the first passes.
    Interference judged()
    {
        return interference ? *interference : *(interference = interference_on(burst, seen, best));
    }

    /// Whether a discriminator reads the address, or nearly.
    bool is_legible()
    {
        if (!address_errors)
            address_errors = best_discriminator(burst.samples.view(), burst.sighting).address_errors();
        return *address_errors <=
               (burst.phase_noise > kPhaseNoiseForLoose ? kMostErrorsInPhaseNoise : kMostAddressErrors);
    }

    /// Whether the packet is strong enough to be read with little coherence. If so, `loose` is set.
    bool allows_loose()
    {
        if (!is_legible())
            return false;
        if (!loose)
            loose = acquire_loosely(burst.samples.view(), burst.sighting, burst.phase_noise);
        return *address_errors <= kFewAddressErrors || loose->snr() > kLooseNeedsSnr ||
               burst.phase_noise > kPhaseNoiseForLoose;
    }

    Packet track_loosely(int list, float guess_doubt = kNoGuess) const
    {
        return search(burst.samples.view(), *loose, loose->likeliest, list, guess_doubt);
    }
};

Packet track_as_it_seems(Climb& climb, int list)
{
    return climb.loose_first ? climb.track_loosely(list, kAnyGuess)
                             : climb.track(climb.seen.sync().likeliest, list, kAnyGuess);
}

/// The address is short, so the rest of the packet may need a quicker tracker than it did, or allow a slower
/// one.
Packet with_other_wander(Climb& climb, int list)
{
    constexpr float kQuick = 0.06F, kStep = 5;
    climb.loose->wander *= climb.loose->wander < kQuick ? kStep : 1 / kStep;
    return climb.track_loosely(list);
}

Packet by_discriminator(Climb& climb, int list)
{
    using Span = Discriminator::Span;
    for (const auto& [span, late] :
         {std::pair(Span::half, 0.0), {Span::whole, 0.0}, {Span::half, -0.25}, {Span::half, 0.25}}) {
        const Discriminator discriminator(climb.burst.samples.view(), climb.burst.sighting, span, late);
        if (discriminator.address_errors() > kMostAddressErrors)
            continue;
        Packet packet = discriminator_frame(discriminator, climb.burst.whitening)
                            .decode(climb.burst.crc_init, list, kNoGuess);
        if (packet.crc_ok) {
            packet.measurement = discriminator.measurement();
            return packet;
        }
    }
    return {};
}

/// For each sync, one search with the echoes of the known symbols and one with those of its own decisions.
Packet through_echoes(Climb& climb, int list)
{
    const Sighting& sighting = climb.burst.sighting;
    const Samples samples = climb.seen.samples();
    const int whitening = climb.burst.whitening;
    climb.needed_echoes = true;
    Packet best;
    for (Sync sync : echo_syncs(samples, sighting, climb.seen.sync())) {
        if (sync.snr() * static_cast<float>(address_step(sighting.phy)) < kLeastEchoedBitSnr)
            continue;
        for (const bool refined : {false, true}) {
            Packet packet =
                climb.search(samples, sync, sync.likeliest, list, refined ? kNoGuess : kMostDoubtPerBit);
            if (packet.crc_ok) {
                packet.delay_spread_ns = delay_spread_ns(samples, sighting, sync, whitening, packet);
                return packet;
            }
            const bool is_guess = refined || packet.pdu.empty();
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

constexpr std::array<Pass, 8> kLadder{{
    {"first tracker", 0, 1, 1, [](Climb&) { return true; }, track_as_it_seems},
    {"other coherence", Effort::phase_noise, 1, 1,
     [](Climb& climb) { return climb.loose_first ? climb.seen.sync().confirmed : climb.allows_loose(); },
     [](Climb& climb, int list) {
         return climb.loose_first ? climb.track(climb.seen.sync().likeliest, list)
                                  : climb.track_loosely(list);
     }},
    {"other agility", 0, 1, 1,
     [](Climb& climb) {
         return (climb.seen.sync().confirmed || !climb.loose_first) &&
                (climb.seen.sync().likeliest == Agility::steady ||
                 climb.best.doubt <= kDoubtForSteadyTracker * most_doubt(climb.list_size));
     },
     [](Climb& climb, int list) {
         return climb.track(climb.seen.sync().likeliest == Agility::steady ? Agility::agile : Agility::steady,
                            list);
     }},
    {"other wander", Effort::phase_noise, 1, 2,
     [](Climb& climb) { return climb.allows_loose() && climb.judged() != Interference::drowning; },
     with_other_wander},
    {"discriminator", Effort::phase_noise, 4, 16,
     [](Climb& climb) { return climb.is_legible() && climb.judged() != Interference::drowning; },
     by_discriminator},
    {"echoes", Effort::echoes, 4, 2,
     [](Climb& climb) { return !climb.seen.is_cancelled() && climb.judged() != Interference::drowning; },
     through_echoes},
    // What was loud may have been the packet itself, after a step in the radio's gain.
    {"unweighted", 0, 1, 2,
     [](Climb& climb) { return climb.seen.has_lasting_rise() && !climb.seen.is_cancelled(); },
     [](Climb& climb, int list) {
         return climb.search(climb.burst.samples.view(), climb.seen.sync(), climb.seen.sync().likeliest, list,
                             kNoGuess);
     }},
    {"ring", Effort::ring, kRingSearches, 2,
     [](Climb& climb) { return climb.judged() == Interference::narrow; },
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
    if (std::isnan(climb.best.delay_spread_ns) && !climb.needed_echoes && effort.has(Effort::echoes) &&
        !climb.seen.is_changed() && has_slow_ripple(raw, sighting))
        climb.best.delay_spread_ns =
            delay_spread_ns(raw, sighting, climb.seen.sync(), climb.burst.whitening, climb.best);
    const bool may_have_phase_noise = climb.address_errors || climb.best.measurement.jitter > kLeastJitter;
    if (may_have_phase_noise && !climb.needed_echoes && !climb.seen.is_cancelled())
        measure_phase_noise(raw, sighting, climb.burst.whitening, climb.best);
}

} // namespace

void check_list_size(int list_size, int least)
{
    require(list_size >= least && list_size <= kMaxListSize, "the list size must be ", least, " to ",
            kMaxListSize, ", not ", list_size);
}

std::vector<const char*> pass_names()
{
    std::vector<const char*> names(kLadder.size());
    std::transform(kLadder.begin(), kLadder.end(), names.begin(), std::mem_fn(&Pass::name));
    return names;
}

int most_paths(int list_size, Effort effort)
{
    int paths = 0;
    for (const Pass& pass : kLadder)
        paths += effort.has(pass.needs) * pass.searches * paths_per_search(pass.list(list_size));
    return paths;
}

Decoded decode(const Burst& burst, int list_size, Effort effort)
{
    if (burst.decoded && burst.decoded->list_rank <= list_size)
        return {*burst.decoded};
    effort = effort & burst.effort;
    const Sighting& sighting = burst.sighting;
    Climb climb{burst, {burst.samples.view(), sighting, false, effort}, list_size};
    // LE Coded's code averages phase noise away, so the radio's is no reason for it to start loosely.
    const bool is_rough =
        !climb.seen.sync().confirmed || (burst.phase_noise > kPhaseNoiseForLoose && !is_coded(sighting.phy));
    climb.loose_first = is_rough && effort.has(Effort::phase_noise) && climb.allows_loose();
    if (list_size == 0) {
        climb.best = kLadder.front().run(climb, 1);
        climb.best.crc_ok = false;
        climb.interference = Interference::narrow;
    }
    for (const Pass& pass : kLadder) {
        if (list_size == 0 || !effort.has(pass.needs) || !pass.applies(climb))
            continue;
        keep_better(climb.best, pass.run(climb, pass.list(list_size)));
        if (climb.best.crc_ok) {
            complete(climb, effort);
            return {std::move(climb.best), false, false, pass.name};
        }
        // It was sent with a bad CRC, which a pass that is less sure would only mend wrongly.
        if (climb.best.doubt < kCertainDoubt && climb.best.measurement.worst_fit > kCertainFit)
            break;
    }
    const int symbols = packet_symbols(climb.best.phy, climb.best.payload_bytes());
    const bool truncated =
        !burst.fell_silent &&
        sighting.packet_start() + (symbols - 1) * sighting.samples_per_symbol() > burst.samples.size();
    const bool interfered = climb.judged() == Interference::narrow;
    return {std::move(climb.best), truncated, interfered};
}

} // namespace gr::deeptrellis::ble

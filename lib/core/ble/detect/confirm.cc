// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/detect/confirm.h"

#include "core/ble/decode/conditioning.h"
#include "core/ble/decode/echo_sync.h"
#include "core/ble/spec/announcements.h"

namespace gr::deeptrellis::ble {
namespace {

// All in channel samples.
constexpr ByCoding<int> kOpening{384, Confirmer::kAfter};
// Echoes let one packet be sighted several times, some microseconds apart.
constexpr int kSamePacket = 28;
constexpr int kPowerWindow = 256;

bool is_same_packet(const Arrival& seen, const Sighting& sighting)
{
    return seen.link.access_address == sighting.access_address && !seen.is(PacketState::subtracted) &&
           opening_phy(seen.sighting.phy) == opening_phy(sighting.phy) &&
           std::abs(seen.sighting.position - sighting.position) <= kSamePacket;
}

using Evidence = Arrival::Evidence;

/// A header, as one model reads it.
struct HeaderReading {
    Sighting sighting;
    Bytes opening;
    double likeliest_samples, most_samples;
    float amplitude, snr;
};

template <typename Frame>
HeaderReading reading_of(const Frame& frame, Sighting sighting, float amplitude, float snr)
{
    sighting.phy = frame.phy();
    const auto samples = [&](int bytes) {
        return packet_symbols(frame.phy(), bytes) * sighting.samples_per_symbol();
    };
    return {
        sighting, frame.opening(), samples(frame.opening()[1]), samples(frame.longest_payload()), amplitude,
        snr};
}

} // namespace

bool Confirmer::confirm(Sighting sighting, const Link& link)
{
    if (sighting.packet_start() < terms_.earliest || is_in_empty_air(sighting))
        return false;
    Arrival* earlier = nullptr;
    for (Arrival& seen : arrivals_) {
        if (!is_same_packet(seen, sighting))
            continue;
        if (!seen.is_open() || !(seen.is(PacketState::stale) || seen.is_tentative()))
            return false;
        earlier = &seen;
    }
    const Arrival* rival = earlier && !earlier->is(PacketState::stale) ? earlier : nullptr;

    const int64_t from = static_cast<int64_t>(sighting.position) - kBefore;
    Sighting local = sighting;
    local.position -= from;
    const Samples raw = streams_.wide().at(from, kBefore + kOpening[sighting.phy]);
    const Conditioned seen(raw, local, true, terms_.effort);
    const Sync& plain = seen.sync();
    if (seen.is_cancelled() ? rival && rival->snr > finding::kLikenessWorseBy * plain.snr()
                            : plain.confirmed && is_data_of_another(sighting, plain))
        return false;

    // Each model that fits reads the header. The burst gets the samples that any of them needs, and the best
    // says the rest.
    std::vector<HeaderReading> readings;
    const auto read = [&](Samples samples, const Sighting& where, const Sync& sync) {
        readings.push_back(reading_of(PacketSearch(samples, where, sync, sync.likeliest, terms_.whitening),
                                      where, sync.steady.amplitude, sync.snr()));
    };
    Evidence evidence = !plain.confirmed      ? Evidence::tentative
                        : seen.is_cancelled() ? Evidence::beneath
                                              : Evidence::address;
    if (plain.confirmed)
        read(seen.samples(), local, plain);
    size_t best = 0;
    std::optional<size_t> loose_reading;

    if (const auto discriminator = legible(raw, local, sighting, plain)) {
        const Sync loose = acquire_loosely(raw, local, terms_.phase_noise);
        const bool is_sure = discriminator->address_errors() <= finding::kSureAddressErrors;
        if (plain.confirmed || (!is_data_of_another(sighting, loose, is_sure) && (!rival || is_sure))) {
            if (!plain.confirmed || plain.snr() < finding::kCoherenceLost * loose.snr()) {
                best = readings.size();
                read(raw, local, loose);
                loose_reading = best;
                evidence =
                    (is_sure && !is_coded(sighting.phy)) || plain.confirmed ? Evidence::address : evidence;
            }
            readings.push_back(
                reading_of(discriminator_frame(*discriminator, terms_.whitening), local, 0, 0));
        }
    }

    Sighting echoed = local;
    std::optional<Sync> with_echoes;
    if (!plain.confirmed) {
        with_echoes = through_echoes(seen.samples(), echoed, sighting, rival);
    } else if (!seen.is_cancelled() && is_over_the_noise(sighting, plain)) {
        if (std::vector<Sync> syncs = echo_syncs(seen.samples(), local, plain); !syncs.empty())
            with_echoes = std::move(syncs.front());
    }
    if (with_echoes) {
        if (readings.empty() || with_echoes->snr() > readings[best].snr || (plain.confirmed && best == 0))
            best = readings.size();
        // The discriminator needs the timing at which it read the address.
        const bool may_move = readings.empty();
        read(seen.samples(), echoed, *with_echoes);
        readings.back().sighting = may_move ? echoed : local;
    }
    if (readings.empty())
        return false;

    const HeaderReading& header = readings[best];
    sighting = header.sighting;
    sighting.position += from;
    if (evidence == Evidence::tentative && earlier && !earlier->is_tentative())
        evidence = Evidence::address;
    if (terms_.is_doubted)
        evidence = Evidence::doubted;
    Arrival arrival{
        sighting,         link,       0,        sighting.packet_start() + header.likeliest_samples,
        header.amplitude, header.snr, evidence, may_announce_link(header.opening, link.kind),
        header.opening[1]};
    arrival.is_loose = loose_reading == best;
    for (const HeaderReading& reading : readings)
        arrival.end = std::max(arrival.end, sighting.packet_start() + reading.most_samples);
    if (arrival.start() < terms_.earliest || !(std::abs(sighting.carrier_hz) < finding::kMostFittedHz))
        return false;
    if (!earlier) {
        echo_searches_.reward(with_echoes ? 1 : finding::kShareWithoutEchoes);
        arrivals_.push_back(arrival);
        return true;
    }
    arrival.attempts = earlier->attempts;
    arrival.aliases_tried = earlier->aliases_tried;
    arrival.state = after(earlier->state, PacketEvent::read_again);
    *earlier = arrival;
    return true;
}

/// The discriminator, if it reads the address and the coherent fit leaves room for doubt.
std::optional<Discriminator> Confirmer::legible(Samples samples, const Sighting& local,
                                                const Sighting& sighting, const Sync& plain) const
{
    const bool is_open = plain.confirmed ? plain.snr() < finding::kSureCoherentSnr
                                         : sighting.score > finding::kLeastLooseMatch;
    if (!terms_.effort.has(band::Effort::phase_noise) || !is_open ||
        address_envelope(sighting).flatness() < finding::kLeastLooseFlatness)
        return std::nullopt;
    const Discriminator discriminator = best_discriminator(samples, local);
    if (discriminator.address_errors() > decoding::kMostAddressErrors)
        return std::nullopt;
    return discriminator;
}

/// Noise and wide signals give the uncoded detector most of its sightings.
bool Confirmer::is_in_empty_air(const Sighting& sighting) const
{
    const auto at = static_cast<int64_t>(sighting.position);
    const band::AirKinds air = streams_.air(at - kSamePacket, at + kPowerWindow);
    return sighting.origin == Sighting::Origin::uncoded && sighting.score < finding::kSureTurnMatch &&
           !air.has(band::Air::narrow) &&
           address_envelope(sighting).flatness() < finding::kLeastLooseFlatness;
}

dsp::Envelope Confirmer::address_envelope(const Sighting& sighting) const
{
    const auto at = static_cast<int64_t>(sighting.position);
    return dsp::envelope(sighting.phy != Phy::le2m ? streams_.narrow().at(at / 2, 64)
                                                   : streams_.wide().at(at, 64));
}

/// A sync for a sighting that one path does not fit. It corrects `local` where the fit knows better.
std::optional<Sync> Confirmer::through_echoes(Samples samples, Sighting& local, const Sighting& sighting,
                                              const Arrival* rival) const
{
    const bool is_matched = sighting.origin == Sighting::Origin::coded;
    const bool may_do_better = !rival || (!is_matched && rival->may_have_wrong_carrier());
    if (!may_do_better || !may_have_echoes(sighting) || !echo_searches_.spend())
        return std::nullopt;
    auto sync = search_for_echoes(samples, local,
                                  is_matched ? finding::kMostMatchedEchoMisfit
                                             : finding::kMostEchoMisfit[sighting.phy]);
    if (!sync || (rival && sync->snr() <= rival->snr))
        return std::nullopt;
    if (!is_matched) {
        local.position = main_path_address(*sync, sighting);
        local.carrier_hz = sync->steady.carrier.frequency / (2 * kPi) * symbol_rate(sighting.phy);
    }
    return std::abs(local.carrier_hz) < finding::kMostFittedHz ? sync : std::nullopt;
}

bool Confirmer::may_have_echoes(const Sighting& sighting) const
{
    if (!terms_.effort.has(band::Effort::echoes) || !echo_searches_.has_any())
        return false;
    if (sighting.origin == Sighting::Origin::coded)
        return sighting.score > finding::kLeastEchoedChipMatch;
    const auto at = static_cast<int64_t>(sighting.position);

    const dsp::Envelope address = address_envelope(sighting);
    const float noise = streams_.noise_floor() / (sighting.phy != Phy::le2m ? 3 : 1);
    // Half of the allowance is kept for the likelier sightings.
    const band::AirKinds air = streams_.air(at, at + kPowerWindow);
    const bool is_likely =
        air.has(band::Air::narrow) &&
        (address.ripple() > finding::kEchoRippleOverNoise * noise || !streams_.knows_noise());
    if (!is_likely && (echo_searches_.share_left() < 0.5F || air.is_only(band::Air::wide)))
        return false;
    const auto hosts_it = [&](const Arrival& host) {
        return host.is_clean() && sighting.position > host.sighting.position + kSamePacket &&
               sighting.position < host.likeliest_end && address.mean_power < 2 * host.power_with_noise();
    };
    return address.flatness() < finding::kConstantEnvelope &&
           (address.mean_power > finding::kEchoesOverNoise * noise || !streams_.knows_noise()) &&
           !any(arrivals_, hosts_it);
}

bool Confirmer::is_over_the_noise(const Sighting& sighting, const Sync& sync) const
{
    const float noise = streams_.noise_floor() * static_cast<float>(2 / sighting.samples_per_symbol());
    return terms_.effort.has(band::Effort::echoes) && sync.snr() < finding::kHarmlessEchoSnr &&
           (sync.steady.noise > finding::kMisfitOverNoise[sighting.phy] * noise || !streams_.knows_noise());
}

bool Confirmer::is_filled_by_a_packet(int64_t from, int64_t until) const
{
    return any(arrivals_, [&](const Arrival& host) {
        if (!host.is_clean() || host.sighting.position > from || host.likeliest_end < until)
            return false;
        for (int64_t at = from; at < until; at += kPowerWindow) {
            const float ratio =
                dsp::envelope(streams_.wide().at(at, kPowerWindow)).mean_power / host.power_with_noise();
            if (ratio > finding::kSamePower || ratio < 1 / finding::kSamePower)
                return false;
        }
        return true;
    });
}

bool Confirmer::is_data_of_another(const Sighting& sighting, const Sync& sync, bool may_fit_as_well) const
{
    using namespace finding;
    const auto at = static_cast<int64_t>(sighting.position);
    const float here = dsp::envelope(streams_.wide().at(at, kPowerWindow / 2)).mean_power;
    return any(arrivals_, [&](const Arrival& host) {
        const float alone = host.power_with_noise();
        return host.is_clean() && sighting.position > host.sighting.position &&
               sighting.position < host.likeliest_end &&
               (sync.snr() < kPayloadFitsWorse * host.snr || !may_fit_as_well) &&
               sync.steady.amplitude < kPayloadStronger * host.amplitude && here < kTwoTransmitters * alone &&
               here > alone / kTwoTransmitters / 2;
    });
}

} // namespace gr::deeptrellis::ble

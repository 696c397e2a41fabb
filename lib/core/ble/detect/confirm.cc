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

} // namespace

void Confirmer::confirm(Sighting sighting, const Link& link)
{
    if (sighting.packet_start() < earliest_)
        return;
    Arrival* earlier = nullptr;
    for (Arrival& seen : arrivals_) {
        if (!is_same_packet(seen, sighting))
            continue;
        if (!seen.is_open() || !(seen.is(PacketState::stale) || seen.is_tentative()))
            return;
        earlier = &seen;
    }
    const Arrival* rival = earlier && !earlier->is(PacketState::stale) ? earlier : nullptr;

    const int64_t from = static_cast<int64_t>(sighting.position) - kBefore;
    Sighting local = sighting;
    local.position -= from;
    const Conditioned seen(streams_.wide().at(from, kBefore + kOpening[sighting.phy]), local, true, effort_);
    const Sync& plain = seen.sync();
    if (seen.is_cancelled() ? rival && rival->snr > finding::kLikenessWorseBy * plain.snr()
                            : plain.confirmed && is_data_of_another(sighting, plain))
        return;

    std::optional<Sync> echoed;
    if (!plain.confirmed) {
        if (echoed = through_echoes(seen.samples(), local, sighting, rival); !echoed)
            return;
        sighting.position = from + local.position;
        sighting.carrier_hz = local.carrier_hz;
    } else if (!seen.is_cancelled() && is_over_the_noise(sighting, plain)) {
        if (std::vector<Sync> syncs = echo_syncs(seen.samples(), local, plain); !syncs.empty())
            echoed = std::move(syncs.front());
    }

    const auto header_by = [&](const Sync& sync) {
        return PacketSearch(seen.samples(), local, sync, sync.likeliest, whitening_);
    };
    const auto end_of = [&](Phy phy, int bytes) {
        return sighting.packet_start() + packet_symbols(phy, bytes) * sighting.samples_per_symbol();
    };
    const Sync& sync = echoed ? *echoed : plain;
    const PacketSearch header = header_by(sync);
    sighting.phy = header.phy();
    using Evidence = Arrival::Evidence;
    const bool is_tentative = !plain.confirmed && (!earlier || earlier->is_tentative());
    Arrival arrival{sighting,
                    link,
                    end_of(header.phy(), header.longest_payload()),
                    end_of(header.phy(), header.opening()[1]),
                    sync.steady.amplitude,
                    sync.snr(),
                    is_tentative          ? Evidence::tentative
                    : seen.is_cancelled() ? Evidence::beneath
                                          : Evidence::address,
                    may_announce_link(header.opening(), link.kind)};
    if (plain.confirmed && echoed) {
        // What looked like echoes may be an interferer, and the decoder will try both.
        const PacketSearch other = header_by(plain);
        arrival.end = std::max(arrival.end, end_of(other.phy(), other.longest_payload()));
    }
    if (arrival.start() < earliest_)
        return;
    if (!earlier) {
        arrivals_.push_back(arrival);
        return;
    }
    arrival.attempts = earlier->attempts;
    arrival.state = after(earlier->state, PacketEvent::read_again);
    *earlier = arrival;
}

/// A sync for a sighting that one path does not fit. It corrects `local` where the fit knows better.
std::optional<Sync> Confirmer::through_echoes(Samples samples, Sighting& local, const Sighting& sighting,
                                              const Arrival* rival) const
{
    const bool is_matched = sighting.origin == Sighting::Origin::coded;
    const bool may_do_better =
        !rival || (!is_matched && is_coded(sighting.phy) && rival->snr <= finding::kPoorFit);
    if (!may_do_better || !may_have_echoes(sighting))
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
    return sync;
}

bool Confirmer::may_have_echoes(const Sighting& sighting) const
{
    if (!effort_.has(band::Effort::echoes))
        return false;
    if (sighting.origin == Sighting::Origin::coded)
        return sighting.score > finding::kLeastEchoedChipMatch;
    const auto at = static_cast<int64_t>(sighting.position);
    const bool is_narrow = sighting.phy != Phy::le2m;
    const dsp::Envelope address =
        dsp::envelope(is_narrow ? streams_.narrow().at(at / 2, 64) : streams_.wide().at(at, 64));
    const float noise = streams_.noise_floor() / (is_narrow ? 3 : 1);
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
    return effort_.has(band::Effort::echoes) && sync.snr() < finding::kHarmlessEchoSnr &&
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

bool Confirmer::is_data_of_another(const Sighting& sighting, const Sync& sync) const
{
    using namespace finding;
    const auto at = static_cast<int64_t>(sighting.position);
    const float here = dsp::envelope(streams_.wide().at(at, kPowerWindow / 2)).mean_power;
    return any(arrivals_, [&](const Arrival& host) {
        const float alone = host.power_with_noise();
        return host.is_clean() && sighting.position > host.sighting.position &&
               sighting.position < host.likeliest_end && sync.snr() < kPayloadFitsWorse * host.snr &&
               sync.steady.amplitude < kPayloadStronger * host.amplitude && here < kTwoTransmitters * alone &&
               here > alone / kTwoTransmitters / 2;
    });
}

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/decode/packet_search.h"

namespace gr::deeptrellis::ble {
namespace {

using gfsk::TrackingSearch;

Bits indicator_bits(Phy phy) { return {phy == Phy::s2, 0, 0, 0, 0}; }

int header_state(Phy phy, const Sync& sync)
{
    return is_coded(phy) ? coded_header_state(phy) : sync.end_state;
}

/// Follows the coding indicator that fits better, and returns its PHY.
Phy read_coding_indicator(TrackingSearch& search, const gfsk::Waveforms& waveforms, int state)
{
    const auto followed = [&](Phy phy) {
        TrackingSearch trial = search;
        std::vector<uint8_t> labels;
        signal_model(Phy::s8).trellis.walk(state, indicator_bits(phy), &labels);
        trial.follow(waveforms, labels);
        return trial;
    };
    const TrackingSearch as_s8 = followed(Phy::s8), as_s2 = followed(Phy::s2);
    const bool is_s2 = as_s2.cost() < as_s8.cost();
    search = is_s2 ? as_s2 : as_s8;
    return is_s2 ? Phy::s2 : Phy::s8;
}

FrameDecoder<TrackingSearch> at_header(Samples samples, const Sighting& sighting, const Sync& sync,
                                       Agility agility, int whitening, const gfsk::ResidualDensity* density)
{
    const auto waveforms = density           ? &SignalModel::full
                           : sync.is_loose() ? &SignalModel::loose
                                             : &SignalModel::lean;
    TrackingSearch search(samples, sync.lock(agility),
                          sync.is_loose() ? loose_dynamics(sighting.phy, sync.wander)
                                          : dynamics(sighting.phy, agility),
                          density);
    Phy phy = opening_phy(sighting.phy);
    search.follow(signal_model(phy).*waveforms, sync.labels);
    if (is_coded(phy))
        phy = read_coding_indicator(search, signal_model(phy).*waveforms, sync.end_state);
    const SignalModel& model = signal_model(phy);
    search.enter(model.*waveforms,
                 sync.has_echoes() ? model.echo_trellis
                 : sync.is_loose() ? model.loose_trellis
                                   : model.trellis,
                 header_state(phy, sync));
    FrameRules rules{phy, sighting.access_address, whitening};
    rules.length_cost = density || sync.is_loose() ? decoding::kGenerousLengthCost : decoding::kLengthCost;
    rules.most_bytes = bytes_within(phy, (samples.size - sighting.position) / sighting.samples_per_symbol());
    rules.guesses_past_end = true;
    rules.most_list_cost = sync.is_loose() ? decoding::kLooseListCost : decoding::kGenerousListCost;
    rules.trusts_costs = !density && !sync.has_echoes() && !sync.is_loose();
    return {std::move(search), rules};
}

} // namespace

PacketSearch::PacketSearch(Samples samples, const Sighting& sighting, const Sync& sync, Agility agility,
                           int whitening, const gfsk::ResidualDensity* density)
    : FrameDecoder(at_header(samples, sighting, sync, agility, whitening, density))
{
}

std::vector<Complex> align(Samples samples, const Sighting& sighting, const Sync& sync, Agility agility,
                           int whitening, const Packet& packet, const gfsk::ResidualDensity* density)
{
    std::vector<Complex> aligned;
    TrackingSearch search(samples, sync.lock(agility), dynamics(sighting.phy, agility), density);
    const SignalModel& opening = signal_model(opening_phy(sighting.phy));
    const auto waveforms = sync.has_echoes() ? &SignalModel::lean : &SignalModel::full;
    search.follow(opening.*waveforms, sync.labels, &aligned);
    if (packet.pdu.empty())
        return aligned;

    std::vector<uint8_t> labels;
    if (is_coded(packet.phy)) {
        opening.trellis.walk(sync.end_state, indicator_bits(packet.phy), &labels);
        search.follow(opening.*waveforms, labels, &aligned);
        labels.clear();
    }
    Bits bits = to_bits(packet.body());
    const Bits mask = whitening_bits(whitening, static_cast<int>(bits.size()));
    std::transform(bits.begin(), bits.end(), mask.begin(), bits.begin(), std::bit_xor<>());
    const SignalModel& model = signal_model(packet.phy);
    (sync.has_echoes() ? model.echo_trellis : model.trellis)
        .walk(header_state(packet.phy, sync), bits, &labels);
    search.follow(model.*waveforms, labels, &aligned);
    return aligned;
}

} // namespace gr::deeptrellis::ble

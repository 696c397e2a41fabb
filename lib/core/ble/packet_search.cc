// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/packet_search.h"

#include <optional>

namespace gr::deeptrellis::ble {
namespace {

using gfsk::TrackingSearch;

constexpr int kLengthField = 8;       // its first bit, and its width
constexpr uint8_t kCtePresent = 0x20; // in a data PDU's first byte
constexpr int kOpeningBits = 32, kOpeningPaths = 24;
constexpr size_t kOtherLengths = 2;

// In nats. Paths beyond these are too unlikely to repay their time, unless the costs are off, as they are
// when a strong packet fails or while a density is still being learned.
constexpr float kLengthCost = 4.5F, kListCost = 4.7F, kGenerousLengthCost = 9, kGenerousListCost = 16;
constexpr float kLittleDoubt = 1;

Bits indicator_bits(Phy phy) { return {phy == Phy::s2, 0, 0, 0, 0}; }

int header_state(Phy phy, const Sync& sync)
{
    // Either indicator leaves the encoder empty after a coded 0, whose S=8 pattern ends in the symbol 1.
    return phy == Phy::s2 ? state_after_coded_one(Phy::s2) : phy == Phy::s8 ? 0 : sync.end_state;
}

void flip(Bits& bits, const Bits& mask)
{
    for (size_t i = 0; i < bits.size(); ++i)
        bits[i] ^= mask[i];
}

/// A good packet with a zero byte after it passes the CRC too, so only the level tells the two apart.
bool fills_last_byte(const Packet& longer, const Packet& shorter)
{
    const auto level_sum = [](const Packet& packet) {
        return packet.measurement.amplitude * (kAddressBits + protected_bits(packet.payload_bytes()));
    };
    return level_sum(longer) - level_sum(shorter) > 0.6F * 8 * shorter.measurement.amplitude;
}

} // namespace

PacketSearch::PacketSearch(Samples samples, const Sighting& sighting, const Sync& sync, Agility agility,
                           int whitening, const gfsk::ResidualDensity* density)
    : at_header_(samples, sync.lock(agility), dynamics(sighting.phy, agility), density),
      after_opening_(at_header_), phy_(is_coded(sighting.phy) ? Phy::s8 : sighting.phy),
      whitening_(whitening), learned_(density != nullptr), echoes_(sync.has_echoes()),
      advertising_(sighting.access_address == kAdvertisingAddress)
{
    at_header_.follow(waveforms(phy_), sync.labels);
    if (is_coded(phy_))
        read_coding_indicator(sync.end_state);
    const SignalModel& model = signal_model(phy_);
    at_header_.enter(waveforms(phy_), echoes_ ? model.echo_trellis : model.trellis, header_state(phy_, sync));

    after_opening_ = at_header_;
    const std::vector<int8_t> unknown(kOpeningBits, TrackingSearch::kFree);
    after_opening_.extend(unknown.data(), unknown.size());
    Bits best = after_opening_.lattice().trace(after_opening_.best_state());
    flip(best, whitening_bits(whitening_, kOpeningBits));
    opening_ = to_bytes(best);
}

const gfsk::Waveforms& PacketSearch::waveforms(Phy phy) const
{
    return learned_ ? signal_model(phy).full : signal_model(phy).lean;
}

void PacketSearch::read_coding_indicator(int state)
{
    std::optional<TrackingSearch> best;
    for (const Phy phy : {Phy::s8, Phy::s2}) {
        TrackingSearch trial = at_header_;
        std::vector<uint8_t> labels;
        signal_model(Phy::s8).trellis.walk(state, indicator_bits(phy), &labels);
        trial.follow(waveforms(Phy::s8), labels);
        if (!best || trial.cost() < best->cost()) {
            best = trial;
            phy_ = phy;
        }
    }
    at_header_ = *best;
}

bool PacketSearch::may_have_cte_info() const
{
    return !advertising_ && !is_coded(phy_) && (opening_[0] & kCtePresent);
}

int PacketSearch::longest_payload() const
{
    // LE Coded may be under an interferer, which makes Gaussian costs too sure.
    const float sure = is_coded(phy_) ? 16 : kGenerousLengthCost;
    const std::vector<float> soft = after_opening_.lattice().soft_trace(after_opening_.best_state(), sure);
    int bytes = opening_[1];
    for (int bit = 0; bit < kLengthField; ++bit)
        bytes |= (std::abs(soft[kLengthField + bit]) < sure) << bit;
    return bytes + may_have_cte_info();
}

std::vector<PacketSearch::Length> PacketSearch::other_lengths() const
{
    // With these columns a path's checksum is its length field.
    std::vector<uint32_t> columns(kHeaderBits);
    for (int bit = 0; bit < kLengthField; ++bit)
        columns[kLengthField + bit] = 1U << bit;
    const uint8_t mask = to_bytes(whitening_bits(whitening_, kHeaderBits))[1];
    std::vector<Length> lengths;
    const auto note = [&](const gfsk::Lattice::Candidate& path) {
        const int bytes = static_cast<int>(path.checksum ^ mask);
        if (bytes != opening_[1] && (lengths.empty() || bytes != lengths.front().bytes))
            lengths.push_back({bytes, path.cost});
        return lengths.size() == kOtherLengths;
    };
    after_opening_.lattice().find(
        {after_opening_.end_costs(), columns, kOpeningPaths, learned_ ? kGenerousLengthCost : kLengthCost},
        note);
    return lengths;
}

Packet PacketSearch::decode_length(int bytes, bool cte_info, uint32_t crc_init, int limit, float max_doubt,
                                   bool guess_needed) const
{
    constexpr size_t kStretch = 96; // bits between looks at the doubt
    const int count = protected_bits(bytes + cte_info);
    const Bits mask = whitening_bits(whitening_, count);
    std::vector<int8_t> constraints(count, TrackingSearch::kFree);
    for (int bit = 0; bit < kLengthField; ++bit)
        constraints[kLengthField + bit] =
            static_cast<int8_t>(((bytes >> bit) & 1) ^ mask[kLengthField + bit]);
    if (is_coded(phy_))
        constraints.resize(count + kTailBits, 0);

    Packet packet;
    packet.phy = phy_;
    TrackingSearch search = at_header_;
    search.lattice().reserve(constraints.size() + 1);
    for (size_t done = 0; done < constraints.size(); done += kStretch) {
        search.extend(&constraints[done], std::min(kStretch, constraints.size() - done));
        packet.doubt = search.doubt();
        if (packet.doubt > max_doubt && !guess_needed)
            return packet;
    }
    // The last symbols' echoes mix with whatever the transmitter does next, so the list settles those bits.
    if (!is_coded(phy_) && !echoes_)
        search.close();
    if (packet.doubt > max_doubt)
        limit = 1;

    const float max_cost = learned_ || echoes_ || packet.doubt < kLittleDoubt
                               ? kGenerousListCost
                               : kListCost + std::log(static_cast<float>(limit));
    CrcCheck check = crc_check(count, crc_init);
    for (int i = 0; i < count; ++i)
        check.target ^= mask[i] ? check.columns[i] : 0;
    Bits bits = search.lattice().find({search.end_costs(), check.columns, limit, max_cost},
                                      [&](const gfsk::Lattice::Candidate& path) {
                                          packet.crc_ok = path.checksum == check.target;
                                          packet.list_rank = packet.crc_ok ? path.rank : 1;
                                          return packet.crc_ok;
                                      });
    if (!packet.crc_ok)
        bits = search.lattice().trace(search.best_state());
    bits.resize(count);
    flip(bits, mask);
    packet.pdu = to_bytes(bits);
    packet.crc.assign(packet.pdu.end() - kCrcBits / 8, packet.pdu.end());
    packet.pdu.resize(packet.pdu.size() - kCrcBits / 8);
    packet.measurement = search.measurement();
    return packet;
}

Packet PacketSearch::decode(uint32_t crc_init, int list_size, bool guess_needed) const
{
    const float max_doubt = most_doubt(list_size);
    Packet first =
        decode_length(opening_[1], may_have_cte_info(), crc_init, list_size, max_doubt, guess_needed);
    const int limit = list_size / 4;
    // The bit may be an error, or the protocol another than Bluetooth's. This takes the other lengths' share.
    if (may_have_cte_info() && (!first.crc_ok || first.crc.back() == 0)) {
        Packet plain = decode_length(opening_[1], false, crc_init, std::max(2 * limit, 1), max_doubt, false);
        return plain.crc_ok && !(first.crc_ok && fills_last_byte(first, plain)) ? plain : first;
    }
    if (first.crc_ok || limit == 0)
        return first;
    int rank = 0;
    for (const Length& length : other_lengths()) {
        Packet other =
            decode_length(length.bytes, false, crc_init, limit, max_doubt - length.cost / 2, false);
        other.list_rank += ++rank;
        if (other.crc_ok)
            return other;
    }
    return first;
}

std::vector<Complex> align(Samples samples, const Sighting& sighting, const Sync& sync, Agility agility,
                           int whitening, const Packet& packet, const gfsk::ResidualDensity* density)
{
    std::vector<Complex> aligned;
    TrackingSearch search(samples, sync.lock(agility), dynamics(sighting.phy, agility), density);
    const SignalModel& opening = signal_model(is_coded(sighting.phy) ? Phy::s8 : sighting.phy);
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
    flip(bits, whitening_bits(whitening, static_cast<int>(bits.size())));
    const SignalModel& model = signal_model(packet.phy);
    (sync.has_echoes() ? model.echo_trellis : model.trellis)
        .walk(header_state(packet.phy, sync), bits, &labels);
    search.follow(model.*waveforms, labels, &aligned);
    return aligned;
}

} // namespace gr::deeptrellis::ble

#include "core/ble/packet_search.h"

#include <optional>

namespace gr::deeptrellis::ble {
namespace {

using gfsk::TrackingSearch;

constexpr int kLengthField = 8; // its first bit, and its width
constexpr int kOpeningBits = 32, kOpeningPaths = 96;
constexpr size_t kMaxLengthsTried = 3;
constexpr float kMaxLengthCost = 9;
constexpr float kMaxOpeningCost = 14, kMaxListCost = 16;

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

} // namespace

PacketSearch::PacketSearch(Samples samples, const Sighting& sighting, const Sync& sync, Agility agility,
                           int whitening, const gfsk::ResidualDensity* density)
    : at_header_(samples, sync.lock(agility), dynamics(sighting.phy, agility), density),
      phy_(is_coded(sighting.phy) ? Phy::s8 : sighting.phy), whitening_(whitening),
      learned_(density != nullptr)
{
    at_header_.follow(waveforms(phy_), sync.labels);
    if (is_coded(phy_))
        read_coding_indicator(sync.end_state);
    at_header_.enter(waveforms(phy_), signal_model(phy_).trellis, header_state(phy_, sync));
    read_header();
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

void PacketSearch::read_header()
{
    TrackingSearch search = at_header_;
    const std::vector<int8_t> unknown(kOpeningBits, TrackingSearch::kFree);
    search.extend(unknown.data(), unknown.size());
    const Bits mask = whitening_bits(whitening_, kOpeningBits);
    Bits best = search.lattice().trace(search.best_state());
    flip(best, mask);
    opening_ = to_bytes(best);

    // With these columns a path's checksum is its length field.
    std::vector<uint32_t> columns(kHeaderBits);
    for (int bit = 0; bit < kLengthField; ++bit)
        columns[kLengthField + bit] = 1U << bit;
    const uint8_t length_mask = to_bytes(mask)[1];
    search.lattice().find({search.end_costs(), columns, kOpeningPaths, kMaxOpeningCost},
                          [&](const gfsk::Lattice::Candidate& path) {
                              const int bytes = static_cast<int>(path.checksum ^ length_mask);
                              if (std::none_of(lengths_.begin(), lengths_.end(),
                                               [&](const Length& seen) { return seen.bytes == bytes; }))
                                  lengths_.push_back({bytes, path.cost});
                              return false;
                          });
}

Packet PacketSearch::decode_length(int bytes, uint32_t crc_init, int limit, float max_doubt,
                                   bool guess_needed) const
{
    constexpr size_t kStretch = 96; // bits between looks at the doubt
    const int count = protected_bits(bytes);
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
    if (!is_coded(phy_))
        search.close();
    if (packet.doubt > max_doubt)
        limit = 1;

    CrcCheck check = crc_check(count, crc_init);
    for (int i = 0; i < count; ++i)
        check.target ^= mask[i] ? check.columns[i] : 0;
    Bits bits = search.lattice().find({search.end_costs(), check.columns, limit, kMaxListCost},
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
    // A list holds the truth with a chance that falls about as list_size exp(-doubt).
    const float max_doubt = 4 + 1.2F * std::log(static_cast<float>(list_size));
    Packet first = decode_length(lengths_.front().bytes, crc_init, list_size, max_doubt, guess_needed);
    const int limit = list_size / 4;
    for (size_t i = 1; !first.crc_ok && limit > 0 && i < std::min(lengths_.size(), kMaxLengthsTried); ++i) {
        if (lengths_[i].cost > kMaxLengthCost)
            break;
        Packet other =
            decode_length(lengths_[i].bytes, crc_init, limit, max_doubt - lengths_[i].cost / 2, false);
        other.list_rank += static_cast<int>(i);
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
    search.follow(opening.full, sync.labels, &aligned);
    if (packet.pdu.empty())
        return aligned;

    std::vector<uint8_t> labels;
    if (is_coded(packet.phy)) {
        opening.trellis.walk(sync.end_state, indicator_bits(packet.phy), &labels);
        search.follow(opening.full, labels, &aligned);
        labels.clear();
    }
    Bytes body = packet.pdu;
    body.insert(body.end(), packet.crc.begin(), packet.crc.end());
    Bits bits = to_bits(body);
    flip(bits, whitening_bits(whitening, static_cast<int>(bits.size())));
    signal_model(packet.phy).trellis.walk(header_state(packet.phy, sync), bits, &labels);
    search.follow(signal_model(packet.phy).full, labels, &aligned);
    return aligned;
}

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/decode/frame.h"

namespace gr::deeptrellis::ble {
namespace {

constexpr int kLengthField = 8;       // its first bit, and its width
constexpr uint8_t kCtePresent = 0x20; // in a data PDU's first byte

Bytes dewhitened(Bits bits, int whitening)
{
    const Bits mask = whitening_bits(whitening, static_cast<int>(bits.size()));
    for (size_t i = 0; i < bits.size(); ++i)
        bits[i] ^= mask[i];
    return to_bytes(bits);
}

} // namespace

uint8_t length_mask(int whitening) { return to_bytes(whitening_bits(whitening, kHeaderBits))[1]; }

int bytes_within(Phy phy, double symbols)
{
    const double spare = symbols + preamble_symbols(phy) - packet_symbols(phy, 0);
    return static_cast<int>(std::ceil(spare / (8 * symbols_per_bit(phy))));
}

FrameHeader::FrameHeader(const gfsk::Lattice& lattice, const float* end_costs, int best_state,
                         const FrameRules& rules)
    : lattice_(lattice), end_costs_(end_costs, end_costs + lattice.states()), best_state_(best_state),
      rules_(rules), opening_(dewhitened(lattice.trace(best_state), rules.whitening))
{
}

FrameLength FrameHeader::likeliest() const
{
    const bool may_have_cte_info = rules_.access_address != kAdvertisingAddress && !is_coded(rules_.phy);
    return {opening_[1], may_have_cte_info && (opening_[0] & kCtePresent)};
}

std::vector<FrameLength> FrameHeader::others() const
{
    constexpr int kPaths = 24;
    constexpr size_t kMost = 2;
    if (likeliest().has_cte_info)
        return {{opening_[1]}};
    // With these columns a path's checksum is its length field.
    std::vector<uint32_t> columns(kHeaderBits);
    for (int bit = 0; bit < kLengthField; ++bit)
        columns[kLengthField + bit] = 1U << bit;
    const uint8_t mask = length_mask(rules_.whitening);
    std::vector<FrameLength> lengths;
    const auto note = [&](const gfsk::Lattice::Candidate& path) {
        const int field = static_cast<int>(path.checksum ^ mask);
        const bool is_new = field != opening_[1] && (lengths.empty() || field != lengths.front().field);
        if (is_new && field <= rules_.most_bytes &&
            (field < opening_[1] || path.cost < rules_.longer_length_cost))
            lengths.push_back({field, false, path.cost});
        return lengths.size() == kMost;
    };
    lattice_.find({end_costs_.data(), columns, kPaths, rules_.length_cost}, note);
    return lengths;
}

int FrameHeader::longest() const
{
    // LE Coded may be under an interferer, which makes Gaussian costs too sure.
    constexpr ByCoding<float> kSure{decoding::kGenerousLengthCost, decoding::kGenerousListCost};
    const std::vector<float> soft = lattice_.soft_trace(best_state_, kSure[rules_.phy]);
    int field = opening_[1];
    for (int bit = 0; bit < kLengthField; ++bit)
        field |= (std::abs(soft[kLengthField + bit]) < kSure[rules_.phy]) << bit;
    return field + likeliest().has_cte_info;
}

std::vector<int8_t> frame_constraints(FrameLength length, const FrameRules& rules)
{
    std::vector<int8_t> bits(protected_bits(length.bytes()), -1);
    const int sent = length.field ^ length_mask(rules.whitening);
    for (int bit = 0; bit < kLengthField; ++bit)
        bits[kLengthField + bit] = static_cast<int8_t>(sent >> bit & 1);
    bits.resize(bits.size() + (is_coded(rules.phy) ? kTailBits : 0), 0);
    return bits;
}

ListResult check_paths(const gfsk::Lattice& lattice, const float* end_costs, int best_state, Packet packet,
                       FrameLength length, const FrameRules& rules, uint32_t crc_init, int limit)
{
    using namespace decoding;
    const int count = protected_bits(length.bytes());
    const Bits mask = whitening_bits(rules.whitening, count);
    CrcCheck check = crc_check(count, crc_init);
    for (int i = 0; i < count; ++i)
        check.target ^= mask[i] ? check.columns[i] : 0;
    const float most_cost = rules.trusts_costs && packet.doubt >= kLittleDoubt
                                ? kListCost + std::log(static_cast<float>(limit))
                                : rules.most_list_cost;
    float cost = 0;
    Bits bits =
        lattice.find({end_costs, check.columns, limit, most_cost}, [&](const gfsk::Lattice::Candidate& path) {
            packet.crc_ok = path.checksum == check.target;
            packet.list_rank = packet.crc_ok ? path.rank : 1;
            cost = path.cost;
            return packet.crc_ok;
        });
    if (!packet.crc_ok)
        bits = lattice.trace(best_state);
    bits.resize(count);
    packet.pdu = dewhitened(std::move(bits), rules.whitening);
    packet.crc.assign(packet.pdu.end() - kCrcBits / 8, packet.pdu.end());
    packet.pdu.resize(packet.pdu.size() - kCrcBits / 8);
    return {std::move(packet), cost};
}

bool has_last_byte(const ListResult& longer, const ListResult& shorter)
{
    const float level = shorter.packet.measurement.amplitude;
    if (!(level > 0))
        return longer.cost - shorter.cost < decoding::kLastByteCost;
    const auto level_sum = [](const Packet& packet) {
        return packet.measurement.amplitude * (kAddressBits + protected_bits(packet.payload_bytes()));
    };
    return level_sum(longer.packet) - level_sum(shorter.packet) > decoding::kLastByteLevel * 8 * level;
}

} // namespace gr::deeptrellis::ble

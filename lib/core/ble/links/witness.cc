// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/links/witness.h"

#include "core/ble/decode/echo_sync.h"
#include "core/ble/spec/announcements.h"

#include <algorithm>

namespace gr::deeptrellis::ble {
namespace {

// Held by tests/sniffer/test_find_links.py and measured by tools/link_trials.py.
constexpr size_t kWitnessesNeeded = 3;
constexpr float kMostWitnessDoubt = 0.7F;
constexpr int kMostCorrections = 2, kStepsPastTheEnd = 2;

/// A search through echoes stops before the last symbol's main path has arrived, and leaves the last bits to
/// the CRC. Here none can settle them, so this goes on until it has.
uint8_t last_byte(const PacketSearch& from, const Sighting& sighting, int whitening)
{
    std::vector<int8_t> bits =
        frame_constraints(from.header().likeliest(), {from.phy(), sighting.access_address, whitening});
    const int count = static_cast<int>(bits.size());
    bits.resize(count + kStepsPastTheEnd, gfsk::TrackingSearch::kFree);
    gfsk::TrackingSearch search = from.search_at_header();
    search.extend(bits.data(), bits.size());
    const Bits path = search.lattice().trace(search.best_state()), mask = whitening_bits(whitening, count);
    uint8_t byte = 0;
    for (int bit = 0, at = count - 8; bit < 8; ++bit, ++at)
        byte |= (path[at] ^ mask[at]) << bit;
    return byte;
}

/// The address as the equaliser reads it, when none of its bits is taken as known.
uint32_t equalised_address(Samples samples, const Sighting& sighting, const Sync& sync)
{
    const SignalModel& model = signal_model(sighting.phy);
    const Bits known = uncoded_start(sighting.phy, sighting.access_address);
    const int first = static_cast<int>(known.size() - sync.labels.size());
    const int address_at = preamble_symbols(sighting.phy) - first;
    std::vector<int8_t> bits(known.begin() + first, known.end());
    bits.resize(std::max(address_at, 0));
    bits.resize(address_at + kAddressBits + kHeaderBits, gfsk::TrackingSearch::kFree);
    gfsk::TrackingSearch search(samples, sync.lock(sync.likeliest), dynamics(sighting.phy, sync.likeliest));
    search.enter(model.lean, model.echo_trellis,
                 model.echo_trellis.walk(0, {known.begin(), known.begin() + first}));
    search.extend(bits.data(), bits.size());
    const Bits path = search.lattice().trace(search.best_state());
    uint32_t address = sighting.access_address;
    for (int bit = std::max(-address_at, 0); bit < kAddressBits; ++bit)
        address = (address & ~(1U << bit)) | static_cast<uint32_t>(path[address_at + bit]) << bit;
    return address;
}

struct Guess {
    Sighting sighting;
    Packet packet;
    uint32_t reread_address;
};

/// The best guess at a packet with this address, under one path or under echoes.
Guess best_guess(Samples samples, Sighting sighting, uint32_t address, int whitening)
{
    sighting.access_address = address;
    const Sync one_path = acquire(samples, sighting, false);
    Guess best{sighting,
               PacketSearch(samples, sighting, one_path, one_path.likeliest, whitening).decode(0, 1, true),
               address};
    for (const Sync& sync : echo_syncs(samples, sighting, one_path)) {
        const PacketSearch search(samples, sighting, sync, sync.likeliest, whitening);
        Packet packet = search.decode(0, 1, true);
        if (packet.crc.empty() || packet.measurement.snr <= best.packet.measurement.snr)
            continue;
        if (!is_coded(packet.phy)) {
            packet.crc.back() = last_byte(search, sighting, whitening);
            best.reread_address = equalised_address(samples, sighting, sync);
        }
        best.packet = std::move(packet);
    }
    return best;
}

/// Tries each doubtful bit the other way, and whatever the equaliser reads, for as long as the fit improves.
Guess corrected_guess(Samples samples, const BlindReading& reading, int whitening)
{
    const Sighting& sighting = reading.sighting;
    Guess best = best_guess(samples, sighting, sighting.access_address, whitening);
    std::vector<uint32_t> tried{sighting.access_address};
    const auto consider = [&](uint32_t address) {
        if (std::find(tried.begin(), tried.end(), address) != tried.end())
            return;
        tried.push_back(address);
        Guess rival = best_guess(samples, sighting, address, whitening);
        if (rival.packet.measurement.snr > best.packet.measurement.snr)
            best = std::move(rival);
    };
    for (int round = 0; round < kMostCorrections; ++round) {
        consider(best.reread_address);
        for (uint32_t rest = reading.doubtful_bits; rest; rest &= rest - 1)
            consider(best.sighting.access_address ^ (rest & -rest));
    }
    consider(best.reread_address);
    return best;
}

bool has_advertising_header(const Bytes& pdu)
{
    const int type = pdu[0] & 0x0F;
    return pdu[1] > 0 && (type == 7 || (type == 8 && pdu[1] == 14) || (type == 5 && pdu[1] == 34));
}

/// A connection uses neither the link-layer identifier 0 nor the bit that marks a null PDU.
bool is_isochronous(const Bytes& pdu)
{
    return !has_advertising_header(pdu) && !(pdu[0] & 0x80) && ((pdu[0] & 3) == 0 || (pdu[0] & 0x40));
}

bool is_idle(const Bytes& pdu) { return pdu[1] == 0 && (pdu[0] & 3) == 1; }

bool has_legal_header(const Bytes& pdu)
{
    return has_advertising_header(pdu) || (!(pdu[0] & 0x80) && (pdu[1] > 0 || (pdu[0] & 3) < 3));
}

/// Nobody answers a train or a broadcast stream within the inter-frame space.
bool answers(const Witness& later, const Witness& earlier)
{
    return later.channel == earlier.channel && !has_advertising_header(later.pdu) &&
           std::abs(later.start - earlier.end - 150e-6) < 40e-6;
}

Link::Kind kind_shown_by(const std::vector<const Witness*>& witnesses)
{
    const auto all = [&](const auto& test) {
        return std::all_of(witnesses.begin(), witnesses.end(),
                           [&](const Witness* witness) { return test(witness->pdu); });
    };
    const bool is_answered =
        std::adjacent_find(witnesses.begin(), witnesses.end(), [](const Witness* first, const Witness* next) {
            return answers(*next, *first);
        }) != witnesses.end();
    const bool is_stream = !all(std::not_fn(is_isochronous));
    const bool has_idled = !all(std::not_fn(is_idle));
    if (!is_answered && may_be_broadcast_stream(witnesses.front()->link) &&
        (is_stream || !(has_idled || all(has_advertising_header))))
        return Link::Kind::bis;
    if (is_stream) // Direct Test Mode has such headers too.
        return witnesses.front()->link.crc_init == kAdvertisingCrcInit ? Link::Kind::unknown
                                                                       : Link::Kind::cis;
    return is_answered || has_idled ? Link::Kind::connection : Link::Kind::unknown;
}

} // namespace

bool testify(Samples samples, const BlindReading& reading, int whitening, Witness& witness)
{
    auto [best, packet, reread_address] = corrected_guess(samples, reading, whitening);
    if (reread_address != best.access_address)
        return false;
    if (packet.pdu.size() < 2 || packet.crc.size() * 8 != kCrcBits || packet.doubt > kMostWitnessDoubt)
        return false;
    const int symbols = packet_symbols(packet.phy, packet.payload_bytes());
    if (best.packet_start() + (symbols - 1) * best.samples_per_symbol() > samples.size)
        return false;
    witness.link = {best.access_address, crc_init_of(packet.pdu, packet.crc), Link::Kind::unknown};
    witness.pdu = std::move(packet.pdu);
    return true;
}

std::optional<Link> proven_link(const std::vector<const Witness*>& witnesses)
{
    if (witnesses.size() < kWitnessesNeeded)
        return std::nullopt;
    const auto any = [&](const auto& test) {
        return std::any_of(witnesses.begin(), witnesses.end(),
                           [&](const Witness* each) { return test(*each); });
    };
    const Witness& first = *witnesses.front();
    // With one whitening and one length, a reading that has slipped by some symbols keeps its CRC start too,
    // and so does whatever repeats its bits.
    const bool are_independent = any([&](const Witness& other) {
        return other.channel != first.channel || other.pdu.size() != first.pdu.size();
    });
    const bool are_legal_and_differ = any([&](const Witness& other) { return other.pdu != first.pdu; }) &&
                                      !any([](const Witness& other) { return !has_legal_header(other.pdu); });
    if (!are_independent && !are_legal_and_differ)
        return std::nullopt;
    return Link{first.link.access_address, first.link.crc_init, kind_shown_by(witnesses)};
}

} // namespace gr::deeptrellis::ble

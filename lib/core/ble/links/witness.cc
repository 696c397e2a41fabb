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
constexpr int kComparedBits = 32; // after the address; the shortest packet has 40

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

/// An address, with the channel under which it best explains a packet's opening.
struct Guess {
    Sighting sighting;
    Sync sync;
    float snr = -1;
    uint32_t reread_address = 0;
};

Guess best_guess(Samples samples, Sighting sighting, uint32_t address, int whitening, bool tries_echoes)
{
    sighting.access_address = address;
    std::vector<Sync> syncs{acquire(samples, sighting, false)};
    for (Sync& sync : tries_echoes ? echo_syncs(samples, sighting, syncs.front()) : std::vector<Sync>())
        syncs.push_back(std::move(sync));
    const std::vector<int8_t> opening(kComparedBits, gfsk::TrackingSearch::kFree);
    Guess best{sighting, syncs.front(), -1, address};
    for (const Sync& sync : syncs) {
        gfsk::TrackingSearch search =
            PacketSearch(samples, sighting, sync, sync.likeliest, whitening).search_at_header();
        search.extend(opening.data(), opening.size());
        if (search.measurement().snr > best.snr)
            best = {sighting, sync, search.measurement().snr, address};
    }
    if (best.sync.has_echoes() && !is_coded(sighting.phy))
        best.reread_address = equalised_address(samples, sighting, best.sync);
    return best;
}

/// Tries each doubtful bit the other way, and whatever the equaliser reads, for as long as the fit improves.
Guess corrected_guess(Samples samples, const BlindReading& reading, int whitening)
{
    const Sighting& sighting = reading.sighting;
    Guess best = best_guess(samples, sighting, sighting.access_address, whitening, true);
    const bool has_echoes = best.sync.has_echoes();
    std::vector<uint32_t> tried{sighting.access_address};
    const auto consider = [&](uint32_t address) {
        if (std::find(tried.begin(), tried.end(), address) != tried.end())
            return;
        tried.push_back(address);
        Guess rival = best_guess(samples, sighting, address, whitening, has_echoes);
        if (rival.snr > best.snr)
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
    const Guess guess = corrected_guess(samples, reading, whitening);
    const Sighting& best = guess.sighting;
    if (guess.reread_address != best.access_address)
        return false;
    const PacketSearch search(samples, best, guess.sync, guess.sync.likeliest, whitening);
    Packet packet = search.decode(0, 1, false);
    if (packet.pdu.size() < 2 || packet.crc.size() * 8 != kCrcBits || packet.doubt > kMostWitnessDoubt)
        return false;
    const int symbols = packet_symbols(packet.phy, packet.payload_bytes());
    if (best.packet_start() + (symbols - 1) * best.samples_per_symbol() > samples.size)
        return false;
    if (guess.sync.has_echoes() && !is_coded(packet.phy))
        packet.crc.back() = last_byte(search, best, whitening);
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

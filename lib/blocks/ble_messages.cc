// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/ble_messages.h"

#include "core/ble/spec/announcements.h"
#include "core/dsp/input_cleaner.h"
#include "core/dsp/kernels.h"
#include "core/require.h"

#include <cstdio>
#include <unordered_map>

namespace gr::deeptrellis::ble {
namespace {

constexpr size_t kMaxBurstSamples = 1 << 17; // the longest packet has 68,160

/// Interning a key takes a lock and a search, so each literal is interned once.
const pmt::pmt_t& symbol(const char* literal)
{
    thread_local std::unordered_map<const char*, pmt::pmt_t> symbols;
    pmt::pmt_t& found = symbols[literal];
    return found ? found : found = pmt::intern(literal);
}

using Entries = std::vector<std::pair<const char*, pmt::pmt_t>>;

/// The dict with these entries set, or removed where they have no value. pmt::dict_add copies it for each.
pmt::pmt_t changed(const pmt::pmt_t& dict, const Entries& entries)
{
    std::vector<const pmt::pmt_base*> keys;
    keys.reserve(entries.size());
    for (const auto& entry : entries)
        keys.push_back(symbol(entry.first).get());
    std::vector<pmt::pmt_t> kept;
    for (pmt::pmt_t rest = dict; pmt::is_pair(rest); rest = pmt::cdr(rest))
        if (pmt::pmt_t pair = pmt::car(rest);
            std::find(keys.begin(), keys.end(), pmt::car(pair).get()) == keys.end())
            kept.push_back(std::move(pair));
    pmt::pmt_t result = pmt::make_dict();
    for (auto pair = kept.rbegin(); pair != kept.rend(); ++pair)
        result = pmt::dcons(*pair, result);
    for (const auto& [key, value] : entries)
        if (value)
            result = pmt::dcons(pmt::cons(symbol(key), value), result);
    return result;
}

pmt::pmt_t hex(uint32_t value, int digits)
{
    char text[16];
    std::snprintf(text, sizeof text, "%0*x", digits, value);
    return pmt::intern(text);
}

pmt::pmt_t field(const Bytes& bytes, bool raw_bytes)
{
    if (raw_bytes)
        return pmt::init_u8vector(bytes.size(), bytes);
    std::string text;
    for (const uint8_t byte : bytes)
        text += {"0123456789abcdef"[byte >> 4], "0123456789abcdef"[byte & 15]};
    return pmt::intern(text);
}

pmt::pmt_t rounded(double value, double steps) { return pmt::from_double(std::round(value * steps) / steps); }

bool has_key(const pmt::pmt_t& message, const char* key)
{
    return pmt::is_pair(message) && pmt::is_dict(pmt::car(message)) &&
           pmt::dict_has_key(pmt::car(message), symbol(key));
}

class Reader {
public:
    explicit Reader(pmt::pmt_t dict)
    {
        for (; pmt::is_pair(dict); dict = pmt::cdr(dict))
            entries_.emplace_back(pmt::caar(dict), pmt::cdar(dict));
    }

    std::string text(const char* key) const
    {
        const pmt::pmt_t value = find(key);
        require(pmt::is_symbol(value), "a burst needs text under '", key, "'");
        return pmt::symbol_to_string(value);
    }

    uint32_t hex(const char* key, size_t digits) const
    {
        const std::string value = text(key);
        require(value.size() == digits &&
                    value.find_first_not_of("0123456789abcdefABCDEF") == std::string::npos,
                "a burst needs ", digits, " hex digits under '", key, "'");
        return static_cast<uint32_t>(std::stoul(value, nullptr, 16));
    }

    double number(const char* key, double low, double high) const
    {
        const pmt::pmt_t value = find(key);
        const double found = pmt::is_uint64(value)                           ? pmt::to_uint64(value)
                             : pmt::is_real(value) || pmt::is_integer(value) ? pmt::to_double(value)
                                                                             : NAN;
        require(found >= low && found <= high, "a burst needs a number from ", low, " to ", high, " under '",
                key, "'");
        return found;
    }

    std::vector<int32_t> integers(const char* key, int most) const
    {
        const pmt::pmt_t value = find(key);
        require(pmt::is_s32vector(value), "a burst needs integers under '", key, "'");
        auto values = pmt::s32vector_elements(value);
        require(std::all_of(values.begin(), values.end(),
                            [&](int32_t each) { return each >= 0 && each <= most; }),
                "a burst's '", key, "' must be from 0 to ", most);
        return values;
    }

    bool has(const char* key) const { return !pmt::is_null(find(key)); }

    std::vector<float> floats(const char* key, size_t count) const
    {
        const pmt::pmt_t value = find(key);
        require(pmt::is_f32vector(value) && pmt::length(value) == count, "a burst needs ", count,
                " floats under '", key, "'");
        return pmt::f32vector_elements(value);
    }

    Bytes bytes(const char* key, size_t least, size_t most) const
    {
        const pmt::pmt_t value = find(key);
        require(pmt::is_u8vector(value) && pmt::length(value) >= least && pmt::length(value) <= most,
                "a burst needs ", least, " to ", most, " bytes under '", key, "'");
        return pmt::u8vector_elements(value);
    }

private:
    pmt::pmt_t find(const char* key) const
    {
        const pmt::pmt_t& wanted = symbol(key);
        for (const auto& [name, value] : entries_)
            if (name == wanted)
                return value;
        return pmt::PMT_NIL;
    }

    std::vector<std::pair<pmt::pmt_t, pmt::pmt_t>> entries_;
};

pmt::pmt_t with_stretch(const pmt::pmt_t& metadata, const Stretch& stretch)
{
    std::vector<int32_t> edges, phys, links;
    for (const Link& link : stretch.followed)
        links.insert(links.end(), {static_cast<int32_t>(link.access_address >> 16),
                                   static_cast<int32_t>(link.access_address & 0xFFFF),
                                   static_cast<int32_t>(link.crc_init), static_cast<int32_t>(link.kind)});
    for (const Span& span : stretch.collisions)
        edges.insert(edges.end(), {static_cast<int32_t>(span.from), static_cast<int32_t>(span.until)});
    phys.reserve(stretch.phys.size());
    for (const Phy phy : stretch.phys)
        phys.push_back(static_cast<int32_t>(phy));
    return changed(metadata, {{"burst_collisions", pmt::init_s32vector(edges.size(), edges)},
                              {"burst_phys", pmt::init_s32vector(phys.size(), phys)},
                              {"burst_links", pmt::init_s32vector(links.size(), links)},
                              {"burst_input_rate", pmt::from_double(stretch.input_rate)},
                              {"burst_stretch", pmt::from_long(static_cast<int>(stretch.kind))}});
}

/// What the finder decoded, so that it need not be decoded again.
pmt::pmt_t with_packet(const pmt::pmt_t& metadata, const Packet& packet)
{
    const gfsk::Measurement& seen = packet.measurement;
    const std::vector<float> measured{
        seen.amplitude, seen.snr, seen.frequency, seen.index, packet.delay_spread_ns, packet.phase_noise_rad};
    const Bytes body = packet.body();
    return changed(metadata, {{"phy", pmt::intern(phy_name(packet.phy))},
                              {"burst_body", pmt::init_u8vector(body.size(), body)},
                              {"burst_rank", pmt::from_long(packet.list_rank)},
                              {"burst_measured", pmt::init_f32vector(measured.size(), measured)}});
}

/// Nothing, if a block between the finder and here has changed what the CRC is checked against.
std::optional<Packet> read_packet(const Reader& reader, const Burst& burst)
{
    constexpr int kCrcBytes = kCrcBits / 8, kLeast = protected_bits(0) / 8;
    const Bytes body = reader.bytes("burst_body", kLeast, kLeast + kMaxPayload + 1);
    const std::vector<float> measured = reader.floats("burst_measured", 6);
    const Packet packet{burst.sighting.phy,
                        {body.begin(), body.end() - kCrcBytes},
                        {body.end() - kCrcBytes, body.end()},
                        true,
                        static_cast<int>(reader.number("burst_rank", 1, 2 * kMaxListSize)),
                        {measured[0], measured[1], measured[2], measured[3]},
                        0,
                        measured[4],
                        measured[5]};
    return crc(packet.pdu, burst.crc_init) == packet.crc ? std::optional(packet) : std::nullopt;
}

/// Each antenna's gain in decibels, the phase between them in degrees, and the second's share.
pmt::pmt_t antenna_values(const AntennaGains& seen)
{
    const auto decibels = [](Complex gain) { return 10 * std::log10(std::max(power(gain), 1e-20F)); };
    const std::vector<float> values{decibels(seen.gains[0]), decibels(seen.gains[1]),
                                    std::arg(seen.gains[1] * std::conj(seen.gains[0])) *
                                        static_cast<float>(180 / kPi),
                                    seen.second_share};
    return pmt::init_f32vector(values.size(), values);
}

void add_antenna_keys(const pmt::pmt_t& metadata, double level_db, Entries& entries)
{
    if (!pmt::dict_has_key(metadata, symbol("burst_antennas")))
        return;
    const std::vector<float> values = Reader(metadata).floats("burst_antennas", 4);
    for (auto& [key, value] : entries)
        if (std::string_view(key) == "level_db")
            value = rounded(level_db + std::max(values[0], values[1]), 10);
    entries.insert(entries.end(), {{"antenna1_db", rounded(level_db + values[0], 10)},
                                   {"antenna2_db", rounded(level_db + values[1], 10)},
                                   {"antenna_phase_deg", rounded(values[2], 10)},
                                   {"antenna2_share", rounded(values[3], 100)}});
}

} // namespace

pmt::pmt_t burst_message(const Find& find, uint64_t sample, double time, uint64_t awaited)
{
    const Burst& burst = find.burst() ? *find.burst() : find.stretch()->air;
    const Samples samples = burst.samples.view();
    const pmt::pmt_t payload = pmt::make_c32vector(samples.size, {});
    size_t size = 0;
    Complex* values = pmt::c32vector_writable_elements(payload, size);
    dsp::interleave(samples, values);
    const pmt::pmt_t metadata =
        changed(pmt::make_dict(),
                {{"sample", pmt::from_uint64(sample)},
                 {"time", pmt::from_double(time)},
                 {"channel", pmt::from_long(find.channel)},
                 {"phy", pmt::intern(phy_name(burst.sighting.phy))},
                 {"access_address", hex(burst.sighting.access_address, 8)},
                 {"crc_init", hex(burst.crc_init, 6)},
                 {"link", pmt::intern(kLinkNames[static_cast<int>(find.link)])},
                 {"burst_awaited", awaited ? pmt::from_uint64(awaited) : nullptr},
                 {"burst_effort", pmt::from_long(burst.effort.parts())},
                 {"burst_fell_silent", burst.fell_silent ? pmt::PMT_T : nullptr},
                 {"burst_phase_noise", burst.phase_noise > 0 ? pmt::from_double(burst.phase_noise) : nullptr},
                 {"burst_antennas", burst.antennas ? antenna_values(*burst.antennas) : nullptr},
                 {"alias_of", find.alias_of ? pmt::from_long(*find.alias_of) : nullptr},
                 {"burst_whitening", pmt::from_long(burst.whitening)},
                 {"burst_rate", pmt::from_double(burst.sighting.samp_rate)},
                 {"burst_position", pmt::from_double(burst.sighting.position)},
                 {"burst_carrier_hz", pmt::from_double(burst.sighting.carrier_hz)}});
    return pmt::cons(find.stretch()  ? with_stretch(metadata, *find.stretch())
                     : burst.decoded ? with_packet(metadata, *burst.decoded)
                                     : metadata,
                     payload);
}

bool is_stretch(const pmt::pmt_t& message) { return has_key(message, "burst_stretch"); }

bool is_awaited(const pmt::pmt_t& message) { return has_key(message, "burst_awaited"); }

std::optional<Stretch> read_stretch(const pmt::pmt_t& message)
{
    if (!is_stretch(message))
        return std::nullopt;
    const Reader reader(pmt::car(message));
    Stretch stretch{static_cast<Stretch::Kind>(reader.number("burst_stretch", 0, 2)),
                    {},
                    {},
                    reader.number("burst_input_rate", 1e5, 1e9),
                    {}};
    const auto edges = reader.integers("burst_collisions", kMaxBurstSamples);
    for (size_t i = 0; i + 1 < edges.size(); i += 2)
        stretch.collisions.push_back({edges[i], edges[i + 1]});
    for (const int32_t phy : reader.integers("burst_phys", static_cast<int>(Phy::s8)))
        stretch.phys.push_back(static_cast<Phy>(phy));
    const auto links = reader.integers("burst_links", (1 << kCrcBits) - 1);
    for (size_t i = 0; i + 3 < links.size(); i += 4)
        stretch.followed.push_back({static_cast<uint32_t>(links[i]) << 16 | links[i + 1],
                                    static_cast<uint32_t>(links[i + 2]),
                                    static_cast<Link::Kind>(links[i + 3] % std::size(kLinkNames))});
    return stretch;
}

pmt::pmt_t hidden_message(const pmt::pmt_t& stretch, const Sighting& sighting, const Link& link)
{
    const Reader reader(pmt::car(stretch));
    const double seconds = std::max(sighting.packet_start(), 0.0) / sighting.samp_rate;
    const double sample =
        reader.number("sample", 0, INFINITY) + seconds * reader.number("burst_input_rate", 1e5, 1e9);
    return pmt::cons(
        changed(pmt::car(stretch),
                {{"sample", pmt::from_uint64(std::llround(sample))},
                 {"time", pmt::from_double(reader.number("time", -INFINITY, INFINITY) + seconds)},
                 {"access_address", hex(link.access_address, 8)},
                 {"crc_init", hex(link.crc_init, 6)},
                 {"link", pmt::intern(kLinkNames[static_cast<int>(link.kind)])},
                 {"burst_links", nullptr},
                 {"burst_stretch", nullptr},
                 {"burst_input_rate", nullptr},
                 {"burst_collisions", nullptr},
                 {"burst_phys", nullptr}}),
        pmt::make_c32vector(0, {}));
}

std::vector<Link> links_announced_by(const pmt::pmt_t& message)
{
    if (!pmt::is_pair(message) || !pmt::is_u8vector(pmt::cdr(message)))
        return {};
    const Reader reader(pmt::car(message));
    return announced_links(pmt::u8vector_elements(pmt::cdr(message)),
                           {0, reader.hex("crc_init", 6), link_kind(reader.text("link"))});
}

Burst read_burst(const pmt::pmt_t& message)
{
    require(pmt::is_pair(message) && pmt::is_c32vector(pmt::cdr(message)) && pmt::is_dict(pmt::car(message)),
            "a burst is a PDU of complex samples");
    require(pmt::length(pmt::cdr(message)) <= kMaxBurstSamples, "a burst has at most ", kMaxBurstSamples,
            " samples");
    size_t count = 0;
    const Complex* values = pmt::c32vector_elements(pmt::cdr(message), count);
    const Reader reader(pmt::car(message));
    Burst burst{{phy_from_name(reader.text("phy")), reader.hex("access_address", 8),
                 reader.number("burst_position", 0, count), reader.number("burst_carrier_hz", -5e5, 5e5),
                 reader.number("burst_rate", 0.999 * kChannelRate, 1.001 * kChannelRate)},
                reader.hex("crc_init", 6),
                static_cast<int>(reader.number("burst_whitening", kWhiteningOff, kChannels - 1)),
                SampleBuffer(count)};
    if (reader.has("burst_effort"))
        burst.effort =
            band::Effort(static_cast<uint32_t>(reader.number("burst_effort", 0, band::Effort::kAll)));
    if (reader.has("burst_phase_noise"))
        burst.phase_noise = static_cast<float>(reader.number("burst_phase_noise", 0, 100));
    burst.fell_silent = reader.has("burst_fell_silent");
    if (reader.has("burst_body"))
        burst.decoded = read_packet(reader, burst);
    std::vector<Complex> cleaned;
    if (!(dsp::sums(values, count).energy < dsp::kMaxPower)) {
        cleaned.assign(values, values + count);
        dsp::zero_unusable(cleaned.data(), count);
        values = cleaned.data();
    }
    dsp::deinterleave(reinterpret_cast<const float*>(values), count, burst.samples.re.data(),
                      burst.samples.im.data());
    return burst;
}

pmt::pmt_t result_message(const pmt::pmt_t& burst, const Decoded& decoded, const char* detector,
                          bool raw_bytes)
{
    const Packet& packet = decoded.packet;
    const gfsk::Measurement& seen = packet.measurement;
    const double rate = symbol_rate(packet.phy);
    Entries entries(
        {{"phy", pmt::intern(phy_name(packet.phy))},
         {"pdu", field(packet.pdu, raw_bytes)},
         {"crc", field(packet.crc, raw_bytes)},
         {"crc_ok", pmt::from_bool(packet.crc_ok)},
         {"snr_db", rounded(10 * std::log10(seen.snr * rate / 1e6), 10)},
         {"level_db", rounded(20 * std::log10(seen.amplitude), 10)},
         {"cfo_hz", rounded(seen.frequency / (2 * kPi) * rate, 1)},
         {"mod_index", rounded(seen.index, 1000)},
         {"duration", pmt::from_double(packet_symbols(packet.phy, packet.payload_bytes()) / rate)},
         {"detector", pmt::intern(detector)},
         {"list_rank", pmt::from_long(packet.list_rank)},
         {"phase_noise_rad",
          std::isnan(packet.phase_noise_rad) ? nullptr : rounded(packet.phase_noise_rad, 100)},
         {"delay_spread_ns",
          std::isnan(packet.delay_spread_ns) ? nullptr : rounded(packet.delay_spread_ns, 1)}});
    add_antenna_keys(pmt::car(burst), 20 * std::log10(seen.amplitude), entries);
    if (!packet.crc_ok) {
        entries.emplace_back("burst_truncated", pmt::from_bool(decoded.truncated));
        entries.emplace_back("burst_interfered", pmt::from_bool(decoded.interfered));
        return pmt::cons(changed(pmt::car(burst), entries), pmt::cdr(burst));
    }
    for (const char* key : {"burst_antennas", "burst_effort", "burst_fell_silent", "burst_body", "burst_rank",
                            "burst_measured", "burst_phase_noise", "burst_whitening", "burst_rate",
                            "burst_position", "burst_carrier_hz", "burst_truncated", "burst_interfered"})
        entries.emplace_back(key, nullptr);
    return pmt::cons(changed(pmt::car(burst), entries), pmt::init_u8vector(packet.pdu.size(), packet.pdu));
}

} // namespace gr::deeptrellis::ble

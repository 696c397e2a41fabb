// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/spec/packet.h"

#include "core/crc.h"
#include "core/require.h"

namespace gr::deeptrellis::ble {
namespace {

constexpr Crc kCrc(kCrcBits, 0x00065B);

void append(Bits& bits, uint32_t value, int count)
{
    for (int i = 0; i < count; ++i)
        bits.push_back((value >> i) & 1);
}

void append(Bits& bits, const Bits& more) { bits.insert(bits.end(), more.begin(), more.end()); }

Bits encode(const Bits& bits)
{
    Bits coded;
    unsigned inputs = 0;
    for (const uint8_t bit : bits) {
        inputs = (inputs << 1) | bit;
        for (const uint8_t chip : coded_pair(inputs))
            coded.push_back(chip);
    }
    return coded;
}

/// The preamble as chips, then the first FEC block's bits encoded.
Bits coded_start(const Bits& block)
{
    Bits chips;
    append(chips, 0xAAAAA, preamble_symbols(Phy::s8) / kChipSymbols);
    append(chips, encode(block));
    return chips;
}

} // namespace

Phy phy_from_name(const std::string& name)
{
    size_t index = 0;
    while (index < kPhys.size() && name != kPhys[index].name)
        ++index;
    require(index < kPhys.size(), "the PHY must be 1M, 2M, S2 or S8, not '", name, "'");
    return static_cast<Phy>(index);
}

double channel_hz(int channel)
{
    require(channel >= 0 && channel < kChannels, "the channel index must be 0 to 39, not ", channel);
    if (channel >= kFirstPrimaryChannel)
        return channel == 37 ? 2402e6 : channel == 38 ? 2426e6 : 2480e6;
    return (channel <= 10 ? 2404e6 : 2406e6) + 2e6 * channel;
}

Bits to_bits(const Bytes& bytes)
{
    Bits bits;
    for (const uint8_t byte : bytes)
        append(bits, byte, 8);
    return bits;
}

Bytes to_bytes(const Bits& bits)
{
    Bytes bytes(bits.size() / 8);
    for (size_t i = 0; i < 8 * bytes.size(); ++i)
        bytes[i / 8] |= bits[i] << (i % 8);
    return bytes;
}

Bytes crc(const Bytes& pdu, uint32_t crc_init)
{
    const uint32_t state = kCrc.of(to_bits(pdu), crc_init);
    Bits sent;
    for (int i = kCrcBits - 1; i >= 0; --i)
        sent.push_back((state >> i) & 1);
    return to_bytes(sent);
}

uint32_t crc_init_of(const Bytes& pdu, const Bytes& crc)
{
    require(crc.size() * 8 == kCrcBits, "a CRC has 3 bytes, not ", crc.size());
    // The CRC of a lone 1 is the polynomial. Its lowest term shows in the register whether it was added, so
    // the register can be run backwards.
    const auto register_of = [](const Bytes& sent) {
        uint32_t state = 0;
        for (const uint8_t bit : to_bits(sent))
            state = state << 1 | bit;
        return state;
    };
    static const uint32_t polynomial = register_of(ble::crc({0x80}, 0));
    uint32_t state = register_of(crc);
    const Bits bits = to_bits(pdu);
    for (auto bit = bits.rbegin(); bit != bits.rend(); ++bit) {
        const uint32_t was_added = state & 1;
        state = (state ^ (was_added * polynomial)) >> 1 | (was_added ^ *bit) << (kCrcBits - 1);
    }
    return state;
}

CrcCheck crc_check(int bits, uint32_t crc_init)
{
    return {kCrc.columns(bits), kCrc.shift(crc_init, bits - kCrcBits)};
}

Bits whitening_bits(int channel, int count)
{
    Bits bits(count);
    if (channel == kWhiteningOff)
        return bits;
    unsigned state = 0x40 | channel;
    for (auto& bit : bits) {
        bit = state & 1;
        state = (state >> 1) ^ (bit ? 0x44 : 0);
    }
    return bits;
}

std::array<uint8_t, 2> coded_pair(unsigned inputs)
{
    return {static_cast<uint8_t>(__builtin_parity(inputs & 0b1111)),
            static_cast<uint8_t>(__builtin_parity(inputs & 0b1101))};
}

Bits spread(const Bits& chips)
{
    Bits result;
    for (const uint8_t chip : chips)
        append(result, chip ? 0b0011 : 0b1100, kChipSymbols);
    return result;
}

Bits uncoded_start(Phy phy, uint32_t access_address)
{
    Bits bits;
    append(bits, (access_address & 1) ? 0x5555 : 0xAAAA, preamble_symbols(phy));
    append(bits, access_address, kAddressBits);
    return bits;
}

Bits symbols(Phy phy, uint32_t access_address, const Bytes& pdu_and_crc, int whitening)
{
    Bits body = to_bits(pdu_and_crc);
    const Bits mask = whitening_bits(whitening, static_cast<int>(body.size()));
    for (size_t i = 0; i < body.size(); ++i)
        body[i] ^= mask[i];
    if (!is_coded(phy)) {
        Bits packet = uncoded_start(phy, access_address);
        append(packet, body);
        return packet;
    }
    Bits block;
    append(block, access_address, kAddressBits);
    append(block, phy == Phy::s2, kIndicatorBits + kTailBits);
    append(body, 0, kTailBits);
    Bits packet = spread(coded_start(block));
    append(packet, phy == Phy::s8 ? spread(encode(body)) : encode(body));
    return packet;
}

} // namespace gr::deeptrellis::ble

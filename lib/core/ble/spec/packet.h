// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// The Bluetooth LE packet as symbols: Core Specification, Vol 6, Part B, sections 2 and 3.

#include "core/ble/spec/phy.h"

#include <array>
#include <cstdint>
#include <string>
#include <vector>

namespace gr::deeptrellis::ble {

using Bits = std::vector<uint8_t>;
using Bytes = std::vector<uint8_t>;

constexpr uint32_t kAdvertisingAddress = 0x8E89BED6;
constexpr uint32_t kAdvertisingCrcInit = 0x555555;
constexpr int kChannels = 40;
constexpr int kFirstPrimaryChannel = 37;
constexpr int kWhiteningOff = -1;

constexpr int kAddressBits = 32;
constexpr int kHeaderBits = 16;
constexpr int kCrcBits = 24;
constexpr int kTailBits = 3;
constexpr int kIndicatorBits = 2;
constexpr int kMaxPayload = 255;
constexpr int kChipSymbols = 4; ///< an S=8 pattern, which carries one coded bit

/// The preamble and the access address. Both coded PHYs have the same.
constexpr int known_symbols(Phy phy) { return preamble_symbols(phy) + kAddressBits * address_step(phy); }
constexpr int protected_bits(int payload_bytes) { return kHeaderBits + 8 * payload_bytes + kCrcBits; }

constexpr int packet_symbols(Phy phy, int payload_bytes)
{
    if (!is_coded(phy))
        return preamble_symbols(phy) + kAddressBits + protected_bits(payload_bytes);
    return preamble_symbols(phy) + 8 * (kAddressBits + kIndicatorBits + kTailBits) +
           symbols_per_bit(phy) * (protected_bits(payload_bytes) + kTailBits);
}

double channel_hz(int channel);

Bits to_bits(const Bytes& bytes);
Bytes to_bytes(const Bits& bits);

/// The CRC's three bytes as they are sent.
Bytes crc(const Bytes& pdu, uint32_t crc_init);

/// The CRC's initial value for which this PDU has this CRC. There is always exactly one.
uint32_t crc_init_of(const Bytes& pdu, const Bytes& crc);

/// The CRC as a linear check: the columns of the bits that are 1, in a PDU and its CRC, add up to the target.
struct CrcCheck {
    std::vector<uint32_t> columns;
    uint32_t target;
};
CrcCheck crc_check(int bits, uint32_t crc_init);

/// The whitening sequence of a channel index, or zeros for kWhiteningOff.
Bits whitening_bits(int channel, int count);

/// The two coded bits for the encoder's last four inputs, the newest lowest.
std::array<uint8_t, 2> coded_pair(unsigned inputs);

/// The symbols that carry coded bits at S=8.
Bits spread(const Bits& chips);

/// The preamble and the access address of LE 1M or LE 2M.
Bits uncoded_start(Phy phy, uint32_t access_address);

/// A whole packet. `pdu_and_crc` is not yet whitened.
Bits symbols(Phy phy, uint32_t access_address, const Bytes& pdu_and_crc, int whitening);

} // namespace gr::deeptrellis::ble

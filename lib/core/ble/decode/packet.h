// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/spec/packet.h"
#include "core/gfsk/search/tracking_search.h"

namespace gr::deeptrellis::ble {

/// A packet, or the best guess at one.
struct Packet {
    Phy phy = Phy::le1m;
    Bytes pdu, crc;
    bool crc_ok = false;
    int list_rank = 1;
    gfsk::Measurement measurement{};
    float doubt = 0;
    float delay_spread_ns = NAN; ///< RMS; measured only where echoes show

    float phase_noise_rad = NAN; ///< RMS; measured only where it shows

    int payload_bytes() const { return static_cast<int>(pdu.size()) - kHeaderBits / 8; }

    /// The PDU and its CRC.
    Bytes body() const
    {
        Bytes bytes = pdu;
        bytes.insert(bytes.end(), crc.begin(), crc.end());
        return bytes;
    }
};

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/acquisition.h"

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

    int payload_bytes() const { return static_cast<int>(pdu.size()) - kHeaderBits / 8; }

    /// The PDU and its CRC.
    Bytes body() const
    {
        Bytes bytes = pdu;
        bytes.insert(bytes.end(), crc.begin(), crc.end());
        return bytes;
    }
};

/// The doubt beyond which a list is not worth trying. It holds the truth with a chance that falls about as
/// list_size exp(-doubt).
inline float most_doubt(int list_size) { return 4 + 1.2F * std::log(static_cast<float>(list_size)); }

/// One pass over a packet under one set of assumptions. Construction tracks the known symbols, reads the
/// coding indicator and searches the header.
class PacketSearch {
public:
    /// Costs are Gaussian unless a density is given. The samples and the density must outlive the search.
    PacketSearch(Samples samples, const Sighting& sighting, const Sync& sync, Agility agility, int whitening,
                 const gfsk::ResidualDensity* density = nullptr);

    Phy phy() const { return phy_; }

    /// The likeliest first four bytes: the header and what follows it.
    const Bytes& opening() const { return opening_; }

    /// The most payload bytes that the header may stand for.
    int longest_payload() const;

    /// Checks the CRC of at most `list_size` paths of the likeliest length, and of half as many of other
    /// lengths. Unless a guess is needed, the search ends early, with an empty PDU, when the list could not
    /// mend it.
    Packet decode(uint32_t crc_init, int list_size, bool guess_needed) const;

private:
    const gfsk::Waveforms& waveforms(Phy phy) const;
    void read_coding_indicator(int state);

    struct Length {
        int bytes;
        float cost;
    };
    std::vector<Length> other_lengths() const;
    bool may_have_cte_info() const;
    Packet decode_length(int bytes, bool cte_info, uint32_t crc_init, int limit, float max_doubt,
                         bool guess_needed) const;

    gfsk::TrackingSearch at_header_, after_opening_;
    Phy phy_;
    int whitening_;
    bool learned_, echoes_, advertising_;
    Bytes opening_;
};

/// The samples along a packet (or along the known symbols alone, for an empty PDU), at every sample of the
/// channel and with the tracked phase and the modulation removed: the amplitude, plus noise and interference.
/// With echoes there are two samples a symbol, and the modulation removed is that of the first tap.
std::vector<Complex> align(Samples samples, const Sighting& sighting, const Sync& sync, Agility agility,
                           int whitening, const Packet& packet,
                           const gfsk::ResidualDensity* density = nullptr);

} // namespace gr::deeptrellis::ble

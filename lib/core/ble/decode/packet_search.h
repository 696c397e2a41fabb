// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/decode/frame.h"
#include "core/ble/decode/sync.h"

namespace gr::deeptrellis::ble {

/// One search of a packet under one set of assumptions. Construction tracks the known symbols, reads the
/// coding indicator and searches the header.
class PacketSearch : public FrameDecoder<gfsk::TrackingSearch> {
public:
    /// Costs are Gaussian unless a density is given. The samples and the density must outlive the search.
    PacketSearch(Samples samples, const Sighting& sighting, const Sync& sync, Agility agility, int whitening,
                 const gfsk::ResidualDensity* density = nullptr);
};

/// The samples along a packet (or along the known symbols alone, for an empty PDU), at every sample of the
/// channel and with the tracked phase and the modulation removed: the amplitude, plus noise and interference.
/// With echoes there are two samples a symbol, and the modulation removed is that of the first tap.
std::vector<Complex> align(Samples samples, const Sighting& sighting, const Sync& sync, Agility agility,
                           int whitening, const Packet& packet,
                           const gfsk::ResidualDensity* density = nullptr);

} // namespace gr::deeptrellis::ble

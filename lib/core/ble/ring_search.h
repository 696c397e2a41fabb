// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Decoding under an interferer of constant envelope. What is left of a sample once the packet is taken away
// then lies on a ring, not in a Gaussian hump. Rice's density covers both, and its two parameters follow from
// the median and the spread of the residual's magnitude in each short window.

#include "core/ble/packet_search.h"

namespace gr::deeptrellis::ble {

/// Searches up to four times, and measures the density again along each failed search's decisions.
Packet decode_with_ring_density(Samples samples, const Sighting& sighting, const Sync& sync, int whitening,
                                uint32_t crc_init, int list_size);

} // namespace gr::deeptrellis::ble

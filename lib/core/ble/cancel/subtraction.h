// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/decode/packet_search.h"

namespace gr::deeptrellis::ble {

/// Takes a decoded packet out of the samples in which it was sighted, in place.
///
/// The packet is modulated again and fitted to the samples, through a filter for its timing and its echoes
/// and a slowly changing gain for its carrier. Both are smooth enough to leave another packet beneath it
/// alone.
void subtract_packet(float* re, float* im, int64_t count, const Sighting& sighting, const Bits& symbols,
                     const gfsk::Measurement& measurement);

} // namespace gr::deeptrellis::ble

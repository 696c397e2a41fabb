// SPDX-License-Identifier: GPL-3.0-or-later

// Whether a packet shares its air with another signal, and so is worth decoding early and subtracting.
#pragma once

#include "core/ble/decode/packet.h"
#include "core/ble/detect/arrival.h"
#include "core/ble/detect/streams.h"

namespace gr::deeptrellis::ble {

/// Whether a packet that is still open overlaps it.
bool has_neighbour(const Arrival& arrival, const Arrivals& all);

/// Whether its envelope shows something beneath it, up to the sample `until`.
bool hides_a_signal(const Arrival& arrival, const ChannelStreams& streams, int64_t until);

/// False where the ripple on a packet has turned out to be its own echoes.
bool leaves_more_than_noise(const Packet& packet, const ChannelStreams& streams);

/// Whether a subtracted packet had much the same known symbols in this place, or exactly the `decoded` ones.
bool may_be_remains(const Arrival& arrival, const Arrivals& all, const Bits* decoded = nullptr);

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later

// What one packet of an unknown link shows of it.
//
// Any bits at all fit one CRC start, and no CRC covers the address. Fixed echoes make a plain reader err in
// the same bits each time, and the CRC start absorbs that, so packets that agree prove nothing by
// themselves. Each is therefore read with its echoes equalised, its address too, and with each doubtful bit
// of that tried both ways. What errors remain are the noise's, which are independent.
#pragma once

#include "core/ble/detect/blind.h"
#include "core/ble/spec/link.h"

namespace gr::deeptrellis::ble {

struct Witness {
    Link link;
    Bytes pdu;
    int channel;
    double start, end; ///< in seconds
};

/// Completes the witness, unless the packet's bits stay in doubt.
bool testify(Samples samples, const BlindReading& reading, int whitening, Witness& witness);

/// The link, if these witnesses prove it. They agree on its address and its CRC start, and are in order.
std::optional<Link> proven_link(const std::vector<const Witness*>& witnesses);

} // namespace gr::deeptrellis::ble

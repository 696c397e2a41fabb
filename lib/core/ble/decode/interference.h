// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/burst.h"
#include "core/ble/decode/conditioning.h"

namespace gr::deeptrellis::ble {

/// What hid a packet that failed, which decides the passes that are worth their time.
enum class Interference {
    noise,   ///< Gaussian noise, steady or not, that it may survive
    narrow,  ///< another narrow signal, which the ring or the network may see through
    drowning ///< a wide signal too strong for any pass
};

Interference interference_on(const Burst& burst, const Conditioned& seen, const Packet& guess);

} // namespace gr::deeptrellis::ble

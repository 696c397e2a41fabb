// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/spec/packet.h"

namespace gr::deeptrellis::ble {

/// An access address to listen for.
struct Link {
    enum class Kind { advertising, connection, periodic, unknown };

    uint32_t access_address = kAdvertisingAddress;
    uint32_t crc_init = kAdvertisingCrcInit;
    Kind kind = Kind::advertising;
};

/// Of each kind, in order.
constexpr const char* kLinkNames[] = {"advertising", "connection", "periodic", "unknown"};

} // namespace gr::deeptrellis::ble

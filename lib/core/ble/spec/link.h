// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/spec/packet.h"
#include "core/require.h"

#include <algorithm>

namespace gr::deeptrellis::ble {

/// An access address to listen for.
struct Link {
    enum class Kind { advertising, connection, periodic, unknown, bis, cis };

    uint32_t access_address = kAdvertisingAddress;
    uint32_t crc_init = kAdvertisingCrcInit;
    Kind kind = Kind::advertising;
    double interval = 0;    ///< seconds between its events, if it was announced
    bool is_wanted = false; ///< it belongs to a device that the user has named
};

/// Of each kind, in order.
constexpr const char* kLinkNames[] = {"advertising", "connection", "periodic", "unknown", "bis", "cis"};

inline Link::Kind link_kind(const std::string& name)
{
    const auto* found = std::find(std::begin(kLinkNames), std::end(kLinkNames), name);
    require(found != std::end(kLinkNames), "'", name, "' is no kind of link");
    return static_cast<Link::Kind>(found - kLinkNames);
}

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "bindings/arrays.h"
#include "blocks/ble_private_blocks.h"

#include <pybind11/functional.h>

namespace gr::deeptrellis {

/// As protocol.adviser.Adviser. pybind11 takes the GIL to call it, and to copy or free it.
using PythonAdviser =
    std::function<std::pair<bool, ble::Bytes>(const char*, uint32_t, const ble::Bytes&, double)>;

inline void set_python_adviser(ble_burst_finder& finder, PythonAdviser ask)
{
    const auto shared = std::make_shared<const PythonAdviser>(std::move(ask));
    set_adviser(finder, [shared](const ble::Announcer& packet, double time) {
        const char* kind = ble::kLinkNames[static_cast<int>(packet.link.kind)];
        auto [is_wanted, plain] = (*shared)(kind, packet.link.access_address, packet.pdu, time);
        return ble::Advice{is_wanted, std::move(plain)};
    });
}

} // namespace gr::deeptrellis

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "bindings/arrays.h"
#include "core/ble/spec/packet.h"

namespace gr::deeptrellis {

inline ble::Bytes from_python(const py::bytes& bytes)
{
    const std::string text = bytes;
    return {text.begin(), text.end()};
}

inline py::bytes to_python(const ble::Bytes& bytes) { return std::string(bytes.begin(), bytes.end()); }

} // namespace gr::deeptrellis

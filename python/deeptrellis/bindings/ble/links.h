// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "bindings/ble/bytes.h"
#include "core/ble/spec/announcements.h"

namespace gr::deeptrellis {

inline void bind_links(py::module_& module)
{
    module.def("crc_init_of", [](const py::bytes& pdu, const py::bytes& crc) {
        return ble::crc_init_of(from_python(pdu), from_python(crc));
    });
    py::class_<ble::Announcement>(module, "Announcement")
        .def_property_readonly("access_address",
                               [](const ble::Announcement& of) { return of.link.access_address; })
        .def_property_readonly("crc_init", [](const ble::Announcement& of) { return of.link.crc_init; })
        .def_property_readonly("interval", [](const ble::Announcement& of) { return of.link.interval; })
        .def_readonly("earliest", &ble::Announcement::earliest)
        .def_readonly("uncertainty", &ble::Announcement::uncertainty);
    module.def(
        "announcements",
        [](const py::bytes& pdu, const std::string& on, uint32_t crc_init) {
            return ble::announcements(from_python(pdu), {0, crc_init, ble::link_kind(on)});
        },
        py::arg("pdu"), py::arg("on") = "advertising", py::arg("crc_init") = 0);
}

} // namespace gr::deeptrellis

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
        .def_readonly("interval", &ble::Announcement::interval)
        .def_readonly("earliest", &ble::Announcement::earliest)
        .def_readonly("uncertainty", &ble::Announcement::uncertainty);
    module.def(
        "announcement",
        [](const py::bytes& pdu, bool may_be_data) {
            return ble::announcement(from_python(pdu),
                                     may_be_data ? ble::Link::Kind::unknown : ble::Link::Kind::advertising);
        },
        py::arg("pdu"), py::arg("may_be_data") = false);
}

} // namespace gr::deeptrellis

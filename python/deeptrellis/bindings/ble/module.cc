// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings/arrays.h"
#include "bindings/integer_type.h"
#include "core/ble/band_plan.h"
#include "core/ble/blind_reader.h"
#include "core/ble/burst_decoder.h"
#include "core/ble/defences.h"
#include "core/ble/links.h"
#include "core/dsp/kernels.h"
#include "core/gfsk/modulator.h"
#include "core/require.h"

using namespace gr::deeptrellis;

namespace {

ble::Bytes from_python(const py::bytes& bytes)
{
    const std::string text = bytes;
    return {text.begin(), text.end()};
}

py::bytes to_python(const ble::Bytes& bytes) { return std::string(bytes.begin(), bytes.end()); }

void bind_transmitting(py::module_& module)
{
    module.def("channel_hz", &ble::channel_hz);
    module.def("crc", [](const py::bytes& pdu, uint32_t init) {
        return to_python(ble::crc(from_python(pdu), init));
    });
    module.def("symbols", [](const std::string& phy, uint32_t address, const py::bytes& body, int whitening) {
        return to_array(ble::symbols(ble::phy_from_name(phy), address, from_python(body), whitening));
    });
    module.def(
        "modulate",
        [](const Array<uint8_t>& symbols, double bt, double mod_index, double samples_per_symbol,
           double delay, double phase, double carrier, double drift, double wobble, double wobble_rate) {
            const auto input = to_vector(symbols);
            std::vector<Complex> waveform;
            {
                const py::gil_scoped_release released;
                waveform = gfsk::modulate(input, {bt, mod_index, samples_per_symbol, delay, phase, carrier,
                                                  drift, wobble, wobble_rate});
            }
            return to_array(waveform);
        },
        py::arg("symbols"), py::arg("bt"), py::arg("mod_index"), py::arg("samples_per_symbol"),
        py::arg("delay") = 0, py::arg("phase") = 0, py::arg("carrier") = 0, py::arg("drift") = 0,
        py::arg("wobble") = 0, py::arg("wobble_rate") = 1);
}

void bind_links(py::module_& module)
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

void bind_settings(py::module_& module)
{
    module.attr("DEFAULT_LIST_SIZE") = ble::kDefaultListSize;
    module.def("check_list_size", &ble::check_list_size);
    module.def("check_samp_rate", &ble::check_samp_rate);
    module.def(
        "set_defences",
        [](bool echoes, bool tones, bool noise_bursts, bool collisions, bool ring) {
            ble::Defences::of_thread() = {echoes, tones, noise_bursts, collisions, ring};
        },
        py::arg("echoes") = true, py::arg("tones") = true, py::arg("noise_bursts") = true,
        py::arg("collisions") = true, py::arg("ring") = true);
    module.def("whitening_index", &ble::whitening_index);
    py::class_<ble_settings>(module, "Settings")
        .def(py::init<double, std::optional<int>, std::optional<double>, std::string, uint32_t, uint32_t,
                      std::string>())
        .def_readwrite("find_links", &ble_settings::find_links)
        .def_readwrite("live", &ble_settings::live)
        .def("channels", [](const ble_settings& settings) {
            std::vector<int> indices;
            for (const ble::ChannelPlan& channel : ble::plan_band(settings).channels)
                indices.push_back(channel.index);
            return indices;
        });
}

void widen(const py::array& stored, float zero, float scale, py::array_t<float, py::array::c_style>& out)
{
    require(out.size() == stored.size() && (stored.flags() & py::array::c_style) && stored.itemsize() <= 2,
            "widen takes contiguous 8-bit or 16-bit integers, and as many floats");
    dsp::widen(stored.data(), integer_type(stored.dtype()), stored.size(), zero, scale, out.mutable_data());
}

} // namespace

PYBIND11_MODULE(_ble, module)
{
    bind_transmitting(module);
    bind_links(module);
    bind_settings(module);
    module.def("widen", &widen, py::arg("stored"), py::arg("zero"), py::arg("scale"),
               py::arg("out").noconvert());
}

// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings/arrays.h"
#include "bindings/ble/bytes.h"
#include "bindings/ble/links.h"
#include "bindings/integer_type.h"
#include "core/ble/band_plan.h"
#include "core/ble/decode/ladder.h"

#include "core/dsp/kernels.h"
#include "core/gfsk/modulator.h"
#include "core/require.h"

using namespace gr::deeptrellis;

namespace {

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

void bind_settings(py::module_& module)
{
    module.attr("DEFAULT_LIST_SIZE") = ble::kDefaultListSize;
    module.def("check_list_size", &ble::check_list_size);
    module.def("check_samp_rate", &ble::check_samp_rate);

    module.def("whitening_index", &ble::whitening_index);
    py::class_<ble_settings>(module, "Settings")
        .def(py::init<double, std::optional<int>, std::optional<double>, std::string, uint32_t, uint32_t,
                      std::string>())
        .def("set_option", [](ble_settings& settings, const std::string& name,
                              const std::string& value) { settings.options[name] = value; })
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

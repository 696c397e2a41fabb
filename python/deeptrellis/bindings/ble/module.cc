#include "bindings/arrays.h"
#include "core/ble/packet.h"
#include "core/gfsk/modulator.h"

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

} // namespace

PYBIND11_MODULE(_ble, module) { bind_transmitting(module); }

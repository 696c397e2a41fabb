#include "bindings/arrays.h"
#include "core/gfsk/demodulator.h"
#include "core/require.h"

#include <gnuradio/deeptrellis/gfsk_demod.h>

using namespace gr::deeptrellis;

namespace {

Array<float> demodulate(const py::array& input, double samples_per_symbol, double bt, double mod_index,
                        double max_carrier_offset)
{
    require(input.ndim() == 1 && input.dtype().kind() == 'c', "samples must be a complex vector");
    const Array<Complex> samples(input);
    std::vector<float> soft;
    {
        const py::gil_scoped_release released;
        gfsk::Demodulator demodulator({samples_per_symbol, bt, mod_index, max_carrier_offset});
        demodulator.push(samples.data(), samples.size(), soft);
        demodulator.finish(soft);
    }
    return to_array(soft);
}

} // namespace

PYBIND11_MODULE(_gfsk, module)
{
    py::module_::import("gnuradio.gr");
    const auto bt = py::arg("bt") = 0.5, index = py::arg("mod_index") = 0.5,
               offset = py::arg("max_carrier_offset") = 0.05;
    py::class_<gfsk_demod, gr::block, gr::basic_block, gfsk_demod::sptr>(
        module, "gfsk_demod",
        "Coherent GFSK demodulator: complex samples in, ln P(1)/P(0) for each symbol out.")
        .def(py::init(&gfsk_demod::make), py::arg("samples_per_symbol"), py::kw_only(), bt, index, offset);
    module.def("demodulate_gfsk", &demodulate, py::arg("samples"), py::arg("samples_per_symbol"),
               py::kw_only(), bt, index, offset,
               "Complex samples [n] to one soft value for each symbol, ln P(1)/P(0), where 1 is the higher "
               "frequency.\n\nTiming and carrier are recovered; max_carrier_offset is in symbol rates.");
}

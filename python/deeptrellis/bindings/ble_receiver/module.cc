#include "bindings/arrays.h"
#include "blocks/ble_messages.h"
#include "core/ble/band_finder.h"
#include "core/ble/learned_search.h"

#include <gnuradio/deeptrellis/ble_burst_finder.h>
#include <gnuradio/deeptrellis/ble_decoder.h>

using namespace gr::deeptrellis;

namespace {

using Released = py::call_guard<py::gil_scoped_release>;

void bind_blocks(py::module_& module)
{
    py::class_<ble_burst_finder, gr::block, gr::basic_block, ble_burst_finder::sptr>(module, "BurstFinder")
        .def(py::init(&ble_burst_finder::make), py::arg("settings"), py::arg("threads"))
        .def("stats", &ble_burst_finder::stats);
    py::class_<ble_decoder, gr::block, gr::basic_block, ble_decoder::sptr>(
        module, "ble_decoder", "Decodes the bursts of ble_burst_finder. Ports: in, ok, fail.")
        .def(py::init(&ble_decoder::make), py::arg("list_size") = ble::kDefaultListSize, py::kw_only(),
             py::arg("raw_bytes") = false)
        .def("stats", &ble_decoder::stats);
}

/// The burst finder without the scheduler.
class ArrayFinder {
public:
    ArrayFinder(const ble_settings& settings, int threads)
        : finder_(ble::plan_band(settings), threads), samp_rate_(settings.samp_rate)
    {
    }

    std::vector<pmt::pmt_t> push(const Array<Complex>& samples, bool last)
    {
        const py::gil_scoped_release released;
        finder_.push(samples.data(), samples.size());
        if (last)
            finder_.finish();
        std::vector<pmt::pmt_t> bursts;
        for (const ble::Find& find : finder_.take()) {
            const double start = std::max(find.start, 0.0);
            bursts.push_back(ble::burst_message(find, std::llround(start), start / samp_rate_));
        }
        return bursts;
    }

private:
    ble::BandFinder finder_;
    double samp_rate_;
};

void bind_functions(py::module_& module)
{
    py::class_<ArrayFinder>(module, "ArrayFinder")
        .def(py::init<const ble_settings&, int>())
        .def("push", &ArrayFinder::push, py::arg("samples"), py::arg("last"));
    module.def(
        "decode_burst",
        [](const pmt::pmt_t& burst, int list_size) {
            return ble::result_message(burst, ble::decode(ble::read_burst(burst), list_size), "model", true);
        },
        Released());
}

void bind_learning(py::module_& module)
{
    using ble::LearnedSearch;
    py::class_<LearnedSearch>(module, "LearnedSearch")
        .def(py::init(
            [](const pmt::pmt_t& burst) { return std::make_unique<LearnedSearch>(ble::read_burst(burst)); }))
        .def_property_readonly("oversampling", &LearnedSearch::oversampling)
        .def("powers", [](const LearnedSearch& search) { return to_array(search.powers()); })
        .def("aligned", [](const LearnedSearch& search) { return to_array(search.aligned()); })
        .def("set_density",
             [](LearnedSearch& search, const Array<float>& costs, const Array<float>& bin_widths, int window,
                float amplitude) {
                 search.set_density({to_vector(costs), to_vector(bin_widths), window, amplitude});
             })
        .def("change_tracker", &LearnedSearch::change_tracker)
        .def("attempt", &LearnedSearch::attempt, Released())
        .def("result", [](const LearnedSearch& search, const pmt::pmt_t& burst, bool raw_bytes) {
            return ble::result_message(burst, {search.packet()}, "learned", raw_bytes);
        });
}

} // namespace

PYBIND11_MODULE(_ble_receiver, module)
{
    py::module_::import("gnuradio.gr");
    py::module_::import("gnuradio.deeptrellis._ble");
    bind_blocks(module);
    bind_functions(module);
    bind_learning(module);
}

// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/deeptrellis/cc_decoder.h>
#include <gnuradio/deeptrellis/model_costs.h>
#include <gnuradio/deeptrellis/searches.h>
#include <gnuradio/deeptrellis/turbo.h>

#include "bindings/arrays.h"

namespace {

using namespace gr::deeptrellis;
using Complex = std::complex<double>;
using Unlocked = py::call_guard<py::gil_scoped_release>;

template <typename Block, typename Base = gr::block>
auto bind_block(py::module& module, const char* name)
{
    return py::class_<Block, Base, gr::basic_block, std::shared_ptr<Block>>(module, name,
                                                                            py::multiple_inheritance());
}

void bind_searches(py::module& module)
{
    bind_block<framed_search>(module, "framed_search")
        .def("FSM", &framed_search::FSM)
        .def("K", &framed_search::K)
        .def("S0", &framed_search::S0)
        .def("SK", &framed_search::SK)
        .def("set_FSM", &framed_search::set_FSM, Unlocked())
        .def("set_K", &framed_search::set_K, py::arg("K"), Unlocked())
        .def("set_S0", &framed_search::set_S0, py::arg("S0"), Unlocked())
        .def("set_SK", &framed_search::set_SK, py::arg("SK"), Unlocked());
    bind_block<viterbi_b, framed_search>(module, "viterbi_b").def(py::init(&viterbi_b::make));
    bind_block<siso_f, framed_search>(module, "siso_f")
        .def(py::init(&siso_f::make))
        .def("POSTI", &siso_f::POSTI)
        .def("POSTO", &siso_f::POSTO)
        .def("SISO_TYPE", &siso_f::SISO_TYPE)
        .def("set_POSTI", &siso_f::set_POSTI, py::arg("POSTI"), Unlocked())
        .def("set_POSTO", &siso_f::set_POSTO, py::arg("POSTO"), Unlocked())
        .def("set_SISO_TYPE", &siso_f::set_SISO_TYPE, py::arg("type"), Unlocked());
    bind_block<viterbi_x, framed_search>(module, "viterbi_x").def(py::init(&viterbi_x::make));
    bind_block<combined_search, framed_search>(module, "combined_search")
        .def("D", &combined_search::D)
        .def("TABLE", &combined_search::TABLE)
        .def("TYPE", &combined_search::TYPE)
        .def("set_D", &combined_search::set_D, py::arg("D"), Unlocked())
        .def("set_TABLE", &combined_search::set_TABLE, py::arg("TABLE"), Unlocked())
        .def("set_TYPE", &combined_search::set_TYPE, py::arg("TYPE"), Unlocked());
    bind_block<viterbi_combined, combined_search>(module, "viterbi_combined")
        .def(py::init([](int samples, size_t output_size, const trellis_tables& FSM, int K, int S0, int SK,
                         int D, const std::vector<gr_complex>& TABLE,
                         gr::digital::trellis_metric_type_t TYPE) {
            return viterbi_combined::make(static_cast<combined_search::sample_type>(samples), output_size,
                                          FSM, K, S0, SK, D, TABLE, TYPE);
        }));
    py::class_<siso_combined_f, siso_f, combined_search, std::shared_ptr<siso_combined_f>>(module,
                                                                                           "siso_combined_f")
        .def(py::init(&siso_combined_f::make));
    bind_block<cc_decoder_fb>(module, "cc_decoder_fb").def(py::init(&cc_decoder_fb::make));
    bind_block<depuncture_ff>(module, "depuncture_ff").def(py::init(&depuncture_ff::make));
    bind_block<viterbi_stream>(module, "viterbi_stream").def(py::init(&viterbi_stream::make));
    bind_block<viterbi_tagged>(module, "viterbi_tagged").def(py::init(&viterbi_tagged::make));
    bind_block<viterbi_pdu>(module, "viterbi_pdu").def(py::init(&viterbi_pdu::make));
    bind_block<bcjr_f>(module, "bcjr_f")
        .def(py::init([](const trellis_tables& trellis, int on, bool extrinsic, bool max_log, bool priors,
                         int start, int end, int frame_steps, int window, int depth) {
            return bcjr_f::make(trellis, {static_cast<bcjr_options::target>(on), extrinsic, max_log, priors,
                                          start, end, frame_steps, window, depth});
        }));
    module.def("cc_decoder", &cc_decoder::make);
}

void bind_links(py::module& module)
{
    bind_block<model_costs>(module, "model_costs")
        .def(py::init([](int noise, const Array<Complex>& basis, const Array<Complex>& taps, double noise_var,
                         double background, const Array<int32_t>& labels, int frame_steps,
                         const std::string& key) {
            return model_costs::make({static_cast<channel_settings::noise_type>(noise),
                                      static_cast<int>(basis.shape(0)), static_cast<int>(basis.shape(2)),
                                      to_vector(basis), to_vector(taps), noise_var, background,
                                      to_vector(labels), frame_steps, key});
        }))
        .def("taps", &model_costs::taps, Unlocked())
        .def("noise_var", &model_costs::noise_var, Unlocked())
        .def("set_taps", &model_costs::set_taps, py::arg("taps"), Unlocked())
        .def("set_noise_var", &model_costs::set_noise_var, py::arg("noise_var"), Unlocked());

    py::class_<turbo_link>(module, "turbo_link")
        .def(py::init<trellis_tables, trellis_tables, int, std::vector<int>, std::vector<uint8_t>,
                      std::vector<uint8_t>>());
    bind_block<turbo_transmitter>(module, "turbo_transmitter").def(py::init(&turbo_transmitter::make));
    bind_block<turbo_equalizer>(module, "turbo_equalizer")
        .def(py::init(&turbo_equalizer::make))
        .def("set_iterations", &turbo_equalizer::set_iterations, py::arg("iterations"), Unlocked());
}

} // namespace

PYBIND11_MODULE(_trellis_blocks, module)
{
    for (const char* name : {"gnuradio.gr", "gnuradio.fec", "gnuradio.trellis"})
        py::module::import(name);
    py::class_<trellis_tables>(module, "trellis_tables")
        .def(py::init([](int inputs, int outputs, const Array<int>& next_state, const Array<int>& output) {
            return trellis_tables(inputs, outputs, to_vector(next_state), to_vector(output));
        }));
    bind_searches(module);
    bind_links(module);
}

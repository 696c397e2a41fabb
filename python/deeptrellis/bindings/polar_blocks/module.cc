// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings/arrays.h"

#include "blocks/polar_fec.h"

#include <gnuradio/deeptrellis/polar.h>

using namespace gr::deeptrellis;
using namespace pybind11::literals;

PYBIND11_MODULE(_polar_blocks, module)
{
    py::module_::import("gnuradio.gr");
    py::module_::import("gnuradio.fec");

    py::class_<polar_code>(module, "polar_code")
        .def(py::init<int, std::vector<int>, uint64_t, bool>(), "length"_a, "info_positions"_a, "crc"_a,
             "bit_reversed"_a);
    module.def("make_encoder", &polar::fec_encoder);
    module.def("make_bp_decoder",
               py::overload_cast<const polar::Framing&, const polar::Decoder&, int>(&polar::fec_decoder));
    module.def("make_list_decoder", py::overload_cast<const polar::ListDecoder&, int>(&polar::fec_decoder));

    py::class_<blind_equalizer, gr::block, gr::basic_block, blind_equalizer::sptr>(module, "blind_equalizer")
        .def(py::init([](const polar_code& code, bool is_complex, int frames, int taps, int max_delay,
                         const std::string& loss, int cancel_passes, int iterations,
                         const std::vector<float>& weights) {
            return blind_equalizer::make(
                code, {is_complex, frames, taps, max_delay, loss, cancel_passes, iterations, weights});
        }))
        .def("set_frames", &blind_equalizer::set_frames, "frames"_a);
}

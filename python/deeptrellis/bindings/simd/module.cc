// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

PYBIND11_MODULE(_simd, module)
{
    namespace simd = gr::deeptrellis::simd;
    module.attr("PYBIND11_VERSION") = pybind11::make_tuple(PYBIND11_VERSION_MAJOR, PYBIND11_VERSION_MINOR);
    module.def("targets", &simd::targets);
    module.def("current_target", &simd::current_target);
    module.def("force_target", &simd::force_target);
}

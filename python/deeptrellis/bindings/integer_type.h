// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/dsp/kernels.h"

#include <pybind11/numpy.h>

/// For int8, uint8 and int16.
inline gr::deeptrellis::dsp::IntegerType integer_type(const pybind11::dtype& component)
{
    using Type = gr::deeptrellis::dsp::IntegerType;
    return component.itemsize() == 2 ? Type::int16 : component.kind() == 'u' ? Type::uint8 : Type::int8;
}

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/learn/network.h"

/// The vector kernels under Network. Widths are multiples of Network::padding, and rows are aligned.
namespace gr::deeptrellis::learn::dense {

/// A matrix read by strides, so that its transpose costs nothing.
struct View {
    const float* data;
    size_t rows, columns, row_stride, column_stride;
};

struct Step {
    Optimiser optimiser;
    float size;        ///< The learning rate over the first moment's bias correction.
    float correction2; ///< The reciprocal of the root of the second moment's.
    float keep;        ///< One less the weight decay.
};
constexpr double beta1 = 0.9, beta2 = 0.999;

/// result [a.rows][width] = a * b [a.columns][width], plus `bias` in each row unless it is null.
void multiply(const View& a, const float* b, const float* bias, size_t width, float* result);

void activate(Activation activation, float* values, size_t count);

/// Multiplies deltas by the activation's slope, found from its outputs.
void apply_slope(Activation activation, const float* outputs, float* deltas, size_t count);

/// Turns rows of logits into log-probabilities in place, and writes the probabilities times `scale`.
void softmax(float* logits, size_t rows, size_t classes, size_t width, float scale, float* probabilities);

void update(const Step& step, const float* gradient, float* moment1, float* moment2, float* values,
            size_t count);

} // namespace gr::deeptrellis::learn::dense

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/learn/network.h"

#include "core/learn/dense.h"
#include "core/require.h"

#include <algorithm>
#include <cmath>
#include <new>
#include <numeric>

namespace gr::deeptrellis::learn {
namespace {
constexpr size_t max_width = 4096, max_layers = 8, inference_batch = 64;

size_t padded(size_t width) { return (width + Network::padding - 1) / Network::padding * Network::padding; }
} // namespace

Network::Network(const std::vector<size_t>& widths, const std::vector<Activation>& hidden)
{
    require(widths.size() == hidden.size() + 2, "a network needs one activation for each hidden layer");
    require(widths.size() <= max_layers + 1, "a network may have at most ", max_layers, " layers");
    for (const size_t width : widths)
        require(width >= 1 && width <= max_width, "a layer's width must be from 1 to ", max_width, ", not ",
                width);
    size_t largest = 0;
    for (size_t i = 0; i + 1 < widths.size(); ++i) {
        const auto activation = i < hidden.size() ? hidden[i] : Activation::linear;
        d_layers.push_back({widths[i], widths[i + 1], padded(widths[i + 1]), activation, d_size});
        d_size += (widths[i] + 1) * padded(widths[i + 1]);
        largest = std::max(largest, widths[i + 1] * padded(widths[i]));
    }
    for (Buffer* buffer : {&d_parameters, &d_gradient, &d_moment1, &d_moment2})
        *buffer = zeros(d_size);
    d_transposed = zeros(largest);
}

Network::~Network() = default;

Network::Buffer Network::zeros(size_t count)
{
    auto buffer = hwy::AllocateAligned<float>(count);
    if (!buffer)
        throw std::bad_alloc();
    std::fill_n(buffer.get(), count, 0.0F);
    return buffer;
}

void Network::reserve(size_t batch)
{
    if (batch <= d_capacity)
        return;
    d_capacity = 0;
    d_features = zeros(batch * d_layers.front().inputs);
    d_outputs.clear();
    d_deltas.clear();
    for (const Layer& layer : d_layers) {
        d_outputs.push_back(zeros(batch * layer.stride));
        d_deltas.push_back(zeros(batch * layer.stride));
    }
    d_capacity = batch;
}

void Network::set_parameters(size_t index, const float* values)
{
    const Layer& layer = d_layers.at(index);
    for (size_t row = 0; row <= layer.inputs; ++row)
        std::copy_n(values + row * layer.outputs, layer.outputs,
                    &d_parameters[layer.offset + row * layer.stride]);
}

void Network::get_parameters(size_t index, float* values) const
{
    const Layer& layer = d_layers.at(index);
    for (size_t row = 0; row <= layer.inputs; ++row)
        std::copy_n(&d_parameters[layer.offset + row * layer.stride], layer.outputs,
                    values + row * layer.outputs);
}

void Network::forward(const float* features, size_t batch)
{
    dense::View input{features, batch, d_layers.front().inputs, d_layers.front().inputs, 1};
    for (size_t i = 0; i < d_layers.size(); ++i) {
        const Layer& layer = d_layers[i];
        const float* weights = &d_parameters[layer.offset];
        dense::multiply(input, weights, weights + layer.inputs * layer.stride, layer.stride,
                        d_outputs[i].get());
        dense::activate(layer.activation, d_outputs[i].get(), batch * layer.stride);
        input = {d_outputs[i].get(), batch, layer.outputs, layer.stride, 1};
    }
    const float share = 1.0F / static_cast<float>(batch);
    dense::softmax(d_outputs.back().get(), batch, input.columns, input.row_stride, share,
                   d_deltas.back().get());
}

void Network::log_probabilities(const float* features, size_t count, float* result)
{
    reserve(inference_batch);
    const Layer& last = d_layers.back();
    for (size_t first = 0; first < count; first += inference_batch) {
        const size_t batch = std::min(inference_batch, count - first);
        forward(features + first * d_layers.front().inputs, batch);
        for (size_t row = 0; row < batch; ++row)
            std::copy_n(&d_outputs.back()[row * last.stride], last.outputs,
                        result + (first + row) * last.outputs);
    }
}

double Network::step(const Examples& examples, const int32_t* chosen, size_t batch, const Update& update)
{
    require(batch >= 1 && batch <= max_batch, "a batch must hold from 1 to ", max_batch, " examples");
    reserve(batch);
    const size_t inputs = d_layers.front().inputs;
    const Layer& last = d_layers.back();
    for (size_t row = 0; row < batch; ++row) {
        const auto example = static_cast<size_t>(chosen[row]);
        require(example < examples.count, "there is no example ", chosen[row]);
        require(!examples.labels || static_cast<size_t>(examples.labels[example]) < last.outputs,
                "a label is out of range");
        std::copy_n(examples.features + example * inputs, inputs, &d_features[row * inputs]);
    }
    forward(d_features.get(), batch);

    double loss = 0;
    const float share = 1.0F / static_cast<float>(batch);
    for (size_t row = 0; row < batch; ++row) {
        const float* log_probability = &d_outputs.back()[row * last.stride];
        float* delta = &d_deltas.back()[row * last.stride];
        const auto example = static_cast<size_t>(chosen[row]);
        if (examples.labels) {
            loss -= log_probability[examples.labels[example]];
            delta[examples.labels[example]] -= share;
            continue;
        }
        const float* target = examples.targets + example * last.outputs;
        loss -= std::inner_product(target, target + last.outputs, log_probability, 0.0F);
        for (size_t i = 0; i < last.outputs; ++i)
            delta[i] -= share * target[i];
    }

    static constexpr float one = 1.0F;
    for (size_t i = d_layers.size(); i-- > 0;) {
        const Layer& layer = d_layers[i];
        const float* delta = d_deltas[i].get();
        const float* below = i > 0 ? d_outputs[i - 1].get() : d_features.get();
        const size_t below_stride = i > 0 ? d_layers[i - 1].stride : inputs;
        float* gradient = &d_gradient[layer.offset];
        dense::multiply({below, layer.inputs, batch, 1, below_stride}, delta, nullptr, layer.stride,
                        gradient);
        dense::multiply({&one, 1, batch, 0, 0}, delta, nullptr, layer.stride,
                        gradient + layer.inputs * layer.stride);
        if (i == 0)
            break;
        for (size_t output = 0; output < layer.outputs; ++output) {
            float* row = &d_transposed[output * below_stride];
            const float* column = &d_parameters[layer.offset + output];
            for (size_t input = 0; input < layer.inputs; ++input)
                row[input] = column[input * layer.stride];
            std::fill(row + layer.inputs, row + below_stride, 0.0F);
        }
        float* earlier = d_deltas[i - 1].get();
        dense::multiply({delta, batch, layer.outputs, layer.stride, 1}, d_transposed.get(), nullptr,
                        below_stride, earlier);
        dense::apply_slope(d_layers[i - 1].activation, below, earlier, batch * below_stride);
    }

    d_decay1 *= dense::beta1;
    d_decay2 *= dense::beta2;
    // Below this they change nothing, and would go on to become subnormal.
    d_decay1 = std::max(d_decay1, 1e-30);
    d_decay2 = std::max(d_decay2, 1e-30);
    const dense::Step rule{update.optimiser, static_cast<float>(update.learning_rate / (1 - d_decay1)),
                           static_cast<float>(1 / std::sqrt(1 - d_decay2)),
                           1 - update.learning_rate * update.weight_decay};
    dense::update(rule, d_gradient.get(), d_moment1.get(), d_moment2.get(), d_parameters.get(), d_size);
    return loss;
}

} // namespace gr::deeptrellis::learn

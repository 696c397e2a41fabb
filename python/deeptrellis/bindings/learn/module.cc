// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings/arrays.h"
#include "core/learn/cost_table.h"
#include "core/learn/network.h"
#include "core/require.h"

#include <algorithm>

using gr::deeptrellis::require;
using namespace gr::deeptrellis::learn;

namespace {

size_t extent(const py::array& array, int axis) { return static_cast<size_t>(array.shape(axis)); }

size_t count_rows(const py::array& array, size_t columns, const char* name)
{
    require(array.ndim() == 2 && extent(array, 1) == columns, name, " must have the shape [n, ", columns,
            "]");
    return extent(array, 0);
}

void set_parameters(Network& network, size_t index, const Array<float>& values)
{
    const auto& layer = network.layers().at(index);
    require(count_rows(values, layer.outputs, "a layer") == layer.inputs + 1, "layers do not fit each other");
    network.set_parameters(index, values.data());
}

Array<float> get_parameters(const Network& network, size_t index)
{
    const auto& layer = network.layers().at(index);
    Array<float> values({layer.inputs + 1, layer.outputs});
    network.get_parameters(index, values.mutable_data());
    return values;
}

Array<float> log_probabilities(Network& network, const Array<float>& features)
{
    const size_t count = count_rows(features, network.layers().front().inputs, "features");
    Array<float> result({count, network.layers().back().outputs});
    float* data = result.mutable_data();
    {
        const py::gil_scoped_release released;
        network.log_probabilities(features.data(), count, data);
    }
    return result;
}

double train(Network& network, const Array<float>& features, const py::array& answers,
             const Array<int32_t>& order, const Array<float>& rates, size_t batch, Optimiser optimiser,
             float weight_decay)
{
    const size_t count = count_rows(features, network.layers().front().inputs, "features");
    const bool soft = answers.ndim() != 1;
    const auto labels = soft ? Array<int32_t>() : Array<int32_t>(answers);
    const auto targets = soft ? Array<float>(answers) : Array<float>();
    require((soft ? count_rows(targets, network.layers().back().outputs, "targets") : extent(labels, 0)) ==
                count,
            "there must be one label for each example");
    require(order.ndim() == 2 && order.size() > 0 && batch > 0, "the order must be [epochs, examples]");
    const size_t epochs = extent(order, 0), length = extent(order, 1);
    require(count_rows(rates, (length + batch - 1) / batch, "rates") == epochs, "each epoch needs its rates");
    const Network::Examples examples{features.data(), soft ? nullptr : labels.data(), targets.data(), count};
    const float* rate = rates.data();
    const py::gil_scoped_release released;
    double loss = 0;
    for (size_t epoch = 0; epoch < epochs; ++epoch) {
        for (size_t first = 0; first < length; first += batch) {
            const int32_t* chosen = order.data() + epoch * length + first;
            loss += network.step(examples, chosen, std::min(batch, length - first),
                                 {optimiser, *rate++, weight_decay});
        }
    }
    return loss / static_cast<double>(epochs * length);
}

Array<int64_t> look_up(const Array<float>& values, const Array<uint8_t>& trusted,
                       const std::vector<float>& centre, const std::vector<float>& scale,
                       const Array<float>& samples, py::array_t<float, py::array::c_style> costs)
{
    const auto inputs = static_cast<int>(trusted.ndim());
    require((inputs == 1 || inputs == 2) && values.ndim() == inputs + 1, "a table has one or two inputs");
    require(centre.size() == static_cast<size_t>(inputs) && scale.size() == centre.size(),
            "each needs a scale");
    const size_t cells = extent(trusted, 0), classes = extent(values, inputs);
    for (int axis = 0; axis < inputs; ++axis)
        require(extent(trusted, axis) == cells && extent(values, axis) == cells + 1,
                "the grid must be square");
    const size_t count = count_rows(samples, centre.size(), "samples");
    require(count_rows(costs, classes, "costs") == count, "there must be a row of costs for each sample");
    const CostTable table{
        centre.size(), cells,         classes, {centre[0], centre.back()}, {scale[0], scale.back()},
        values.data(), trusted.data()};
    float* data = costs.mutable_data();
    std::vector<int64_t> missed;
    {
        const py::gil_scoped_release released;
        missed = table.look_up(samples.data(), count, data);
    }
    return to_array(missed);
}

} // namespace

PYBIND11_MODULE(_learn, module)
{
    py::enum_<Activation>(module, "Activation")
        .value("sigmoid", Activation::sigmoid)
        .value("relu", Activation::relu);
    py::enum_<Optimiser>(module, "Optimiser")
        .value("adam", Optimiser::adam)
        .value("adamax", Optimiser::adamax);
    py::class_<Network>(module, "Network")
        .def(py::init<const std::vector<size_t>&, const std::vector<Activation>&>())
        .def("set_parameters", &set_parameters)
        .def("get_parameters", &get_parameters)
        .def("log_probabilities", &log_probabilities)
        .def("train", &train);
    module.def("look_up", &look_up, py::arg("values"), py::arg("trusted"), py::arg("centre"),
               py::arg("scale"), py::arg("samples"), py::arg("costs").noconvert());
}

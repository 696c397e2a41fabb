// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings/arrays.h"
#include "core/require.h"
#include "core/trellis/bcjr.h"
#include "core/trellis/channel_model.h"
#include "core/trellis/frame_viterbi.h"
#include "core/trellis/path_list.h"
#include "core/trellis/turbo.h"

namespace {

using namespace gr::deeptrellis::trellis;
using gr::deeptrellis::require;

struct Frames {
    size_t count;
    size_t steps;
};

Frames frames_of(const Array<float>& values, int width)
{
    require(values.ndim() == 3 && values.shape(2) == width, "expected an array [frames, steps, ", width, "]");
    return {static_cast<size_t>(values.shape(0)), static_cast<size_t>(values.shape(1))};
}

Array<int32_t> encode(const Trellis& trellis, const Array<uint8_t>& inputs, int start)
{
    const size_t frames = inputs.shape(0);
    const size_t steps = inputs.shape(1);
    Array<int32_t> outputs({frames, steps});
    int32_t* out = outputs.mutable_data();
    const py::gil_scoped_release unlocked;
    for (size_t frame = 0; frame < frames; ++frame)
        trellis.encode(inputs.data() + frame * steps, steps, start, out + frame * steps);
    return outputs;
}

void viterbi(const Trellis& trellis, const Array<float>& costs, int start, int end, bool traceback, int depth,
             Array<uint8_t>& inputs)
{
    const auto [frames, steps] = frames_of(costs, trellis.outputs());
    const float* in = costs.data();
    uint8_t* out = inputs.mutable_data();
    const py::gil_scoped_release unlocked;
    trellis.require_path(start, end, steps);
    if (traceback && depth < 0) {
        FrameViterbi(trellis).decode(in, frames, steps, start, end, out);
        return;
    }
    ViterbiStream search(trellis, std::max(depth, 0), traceback);
    std::vector<uint8_t> released;
    for (size_t frame = 0; frame < frames; ++frame) {
        released.clear();
        search.reset(start);
        search.push(in + frame * steps * trellis.outputs(), steps, released);
        search.finish(end, released);
        std::copy(released.begin(), released.end(), out + frame * steps);
    }
}

py::tuple list_viterbi(const Trellis& trellis, const Array<float>& costs, int size, int start, int end)
{
    const auto [frames, steps] = frames_of(costs, trellis.outputs());
    trellis.require_path(start, end, steps);
    PathList::require_room(size, steps);
    Array<uint8_t> paths({frames, static_cast<size_t>(size), steps});
    Array<double> totals({frames, static_cast<size_t>(size)});
    uint8_t* path = paths.mutable_data();
    double* total = totals.mutable_data();
    std::fill_n(path, paths.size(), 0);
    {
        const py::gil_scoped_release unlocked;
        ListViterbi search(trellis);
        for (size_t frame = 0; frame < frames; ++frame) {
            PathList& list =
                search.search(costs.data() + frame * steps * trellis.outputs(), steps, start, end, size);
            for (int rank = 0; rank < size; ++rank, path += steps, ++total) {
                *total = list.next_cost();
                if (std::isfinite(*total))
                    list.next(path);
            }
        }
    }
    return py::make_tuple(paths, totals);
}

Array<float> bcjr(const Trellis& trellis, const Array<float>& costs,
                  const std::optional<Array<float>>& priors, int start, int end, int report, bool max_log,
                  bool extrinsic, int window, int depth)
{
    const auto [frames, steps] = frames_of(costs, trellis.outputs());
    require(!priors || static_cast<size_t>(priors->size()) == frames * steps * trellis.inputs(),
            "priors and costs differ in length");
    trellis.require_path(start, end, steps);
    const BcjrOptions options{static_cast<Report>(report), max_log, extrinsic};
    Bcjr search(trellis, options);
    if (window < 0)
        search.require_room(steps);
    Array<float> results({frames, steps, search.width()});
    float* out = results.mutable_data();
    const float* prior = priors ? priors->data() : nullptr;
    const py::gil_scoped_release unlocked;
    if (window < 0) {
        search.run(costs.data(), prior, frames, steps, start, end, out);
        return results;
    }
    BcjrStream stream(trellis, options, window, depth);
    std::vector<float> released;
    for (size_t done = 0; done < frames * steps; done += steps) {
        released.clear();
        stream.reset(start);
        stream.push(costs.data() + done * trellis.outputs(),
                    prior ? prior + done * trellis.inputs() : nullptr, steps, released);
        stream.finish(end, released);
        std::copy(released.begin(), released.end(), out + done * search.width());
    }
    return results;
}

py::tuple tables(const Trellis& trellis)
{
    Array<int> next_state({trellis.states(), trellis.inputs()});
    Array<int> output({trellis.states(), trellis.inputs()});
    for (int state = 0; state < trellis.states(); ++state) {
        for (int input = 0; input < trellis.inputs(); ++input) {
            next_state.mutable_at(state, input) = trellis.next_state(state, input);
            output.mutable_at(state, input) = trellis.output(state, input);
        }
    }
    return py::make_tuple(next_state, output);
}

Array<float> model_costs(const ChannelModel& model, const Array<float>& samples)
{
    const size_t steps = samples.size() / model.floats_per_step();
    Array<float> costs({steps, model.outputs()});
    float* out = costs.mutable_data();
    const py::gil_scoped_release unlocked;
    model.compute(samples.data(), steps, out);
    return costs;
}

void estimate(ChannelModel& model, const Array<float>& samples, const Array<int32_t>& labels)
{
    const std::vector<int32_t> known = to_vector(labels);
    const size_t steps = samples.size() / model.floats_per_step();
    require(steps >= known.size(), "there are ", known.size(), " pilots, but samples for only ", steps);
    const py::gil_scoped_release unlocked;
    model.require_pilots(known);
    require(model.estimate(samples.data(), known), "too few pilot samples are finite");
}

Array<float> bit_costs(const Array<float>& soft, int bits)
{
    const size_t steps = soft.size() / bits;
    Array<float> costs({steps, size_t{1} << bits});
    float* out = costs.mutable_data();
    const py::gil_scoped_release unlocked;
    BitCosts(bits).compute(soft.data(), steps, out);
    return costs;
}

Array<uint8_t> turbo_encode(const TurboLink& link, const Array<uint8_t>& messages)
{
    const size_t frames = messages.size() / link.message_bits();
    Array<uint8_t> symbols({frames, link.steps()});
    uint8_t* out = symbols.mutable_data();
    const py::gil_scoped_release unlocked;
    for (size_t frame = 0; frame < frames; ++frame)
        link.encode(messages.data() + frame * link.message_bits(), out + frame * link.steps());
    return symbols;
}

Array<float> turbo_decode(const TurboLink& link, const Array<float>& costs, int iterations, bool max_log,
                          bool every_pass)
{
    const auto [frames, steps] = frames_of(costs, link.channel().outputs());
    require(steps == link.steps(), "a frame of this link has ", link.steps(), " steps, not ", steps);
    TurboEqualizer equalizer(link, iterations, max_log);
    Array<float> soft({frames, static_cast<size_t>(every_pass ? iterations + 1 : 1), link.message_bits()});
    float* out = soft.mutable_data();
    const py::gil_scoped_release unlocked;
    equalizer.decode(costs.data(), frames, every_pass, out);
    return soft;
}

} // namespace

PYBIND11_MODULE(_trellis, module)
{
    py::class_<Trellis>(module, "Tables")
        .def(py::init([](int inputs, int outputs, const Array<int>& next_state, const Array<int>& output) {
            return Trellis(inputs, outputs, to_vector(next_state), to_vector(output));
        }))
        .def_static("convolutional", &Trellis::convolutional)
        .def_readonly_static("max_branches", &Trellis::max_branches)
        .def("arrays", &tables)
        .def("memory", &Trellis::memory)
        .def("encode", &encode);
    module.def("viterbi", &viterbi);
    module.def("list_viterbi", &list_viterbi);
    module.def("bcjr", &bcjr);
    module.def("bit_costs", &bit_costs);

    py::class_<ChannelModel>(module, "ChannelModel")
        .def(py::init([](int noise, const Array<ChannelModel::Complex>& basis, double background) {
            return ChannelModel(static_cast<Noise>(noise), to_vector(basis), static_cast<int>(basis.shape(0)),
                                static_cast<int>(basis.shape(2)), background);
        }))
        .def_property("taps", &ChannelModel::taps, &ChannelModel::set_taps)
        .def_property("noise_var", &ChannelModel::noise_var, &ChannelModel::set_noise_var)
        .def("estimate", &estimate)
        .def("costs", &model_costs);

    py::class_<TurboLink>(module, "TurboLink")
        .def(py::init<Trellis, Trellis, int, std::vector<int>, std::vector<uint8_t>, std::vector<uint8_t>>())
        .def("sent_bits", &TurboLink::sent_bits)
        .def("steps", &TurboLink::steps)
        .def("encode", &turbo_encode)
        .def("decode", &turbo_decode);
}

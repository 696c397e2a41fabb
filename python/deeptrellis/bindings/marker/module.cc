// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings/arrays.h"

#include "core/marker/iterate.h"
#include "core/require.h"

using namespace gr::deeptrellis::marker;
using gr::deeptrellis::require;

namespace {

Detection detect(const Detector& detector, const Array<float>& received,
                 const std::optional<Array<float>>& priors, Extra extra)
{
    require(!priors || static_cast<size_t>(priors->size()) == detector.data_bits(),
            "there must be one prior for each data bit");
    const py::gil_scoped_release unlocked;
    return detector.detect(received.data(), received.size(), priors ? priors->data() : nullptr, extra);
}

py::ssize_t count_frames(const py::array& frames, size_t width)
{
    require(frames.ndim() == 2 && static_cast<size_t>(frames.shape(1)) == width, "frames must be ", width,
            " long");
    return frames.shape(0);
}

Array<uint8_t> encode(const Ldpc& code, const Array<uint8_t>& messages)
{
    const auto frames = count_frames(messages, code.message_positions().size());
    Array<uint8_t> words({frames, static_cast<py::ssize_t>(code.length())});
    {
        const py::gil_scoped_release unlocked;
        for (py::ssize_t frame = 0; frame < frames; ++frame)
            code.encode(messages.data(frame), words.mutable_data(frame));
    }
    return words;
}

py::tuple decode(const Ldpc& code, const Array<float>& soft, int iterations)
{
    const auto frames = count_frames(soft, code.length());
    Array<float> posterior({frames, soft.shape(1)});
    Array<bool> parity_ok(frames);
    {
        const py::gil_scoped_release unlocked;
        SumProduct decoder(code);
        for (py::ssize_t frame = 0; frame < frames; ++frame) {
            *parity_ok.mutable_data(frame) = decoder.decode(soft.data(frame), iterations);
            std::copy_n(decoder.posterior(), code.length(), posterior.mutable_data(frame));
        }
    }
    return py::make_tuple(posterior, parity_ok);
}

py::tuple decode_frame(const Detector& detector, const Ldpc& code, const Array<float>& received, int rounds,
                       int iterations)
{
    std::vector<uint8_t> message(code.message_positions().size());
    Outcome outcome{};
    {
        const py::gil_scoped_release unlocked;
        outcome =
            iterate(detector, code, received.data(), received.size(), rounds, iterations, message.data());
    }
    return py::make_tuple(to_array(message), outcome.parity_ok, outcome.rounds, outcome.final_drift);
}

} // namespace

PYBIND11_MODULE(_marker, module)
{
    module.attr("MAX_REACH") = max_reach;
    py::enum_<Extra>(module, "Extra", py::module_local())
        .value("none", Extra::none)
        .value("drift", Extra::drift)
        .value("counts", Extra::counts);
    py::class_<Weights>(module, "Weights")
        .def_static("of_channel", &Weights::of_channel)
        .def_static("of_fbnet", &Weights::of_fbnet);
    py::class_<Detection>(module, "Detection")
        .def_property_readonly("soft", [](const Detection& found) { return to_array(found.soft); })
        .def_property_readonly("drift", [](const Detection& found) { return to_array(found.drift); })
        .def_readonly("final_drift", &Detection::final_drift)
        .def_readonly("deletions", &Detection::deletions)
        .def_readonly("correlation", &Detection::correlation);
    py::class_<Detector>(module, "Detector")
        .def(py::init(
            [](const Array<int8_t>& pattern, const Weights& weights, std::optional<int> max_drift,
               bool open_end) { return Detector(to_vector(pattern), weights, max_drift, open_end); }))
        .def("detect", &detect)
        .def("iterate", &decode_frame);
    py::class_<Ldpc>(module, "Ldpc")
        .def(py::init<int, std::vector<std::vector<int32_t>>>(), py::call_guard<py::gil_scoped_release>())
        .def("length", &Ldpc::length)
        .def("message_positions", [](const Ldpc& code) { return to_array(code.message_positions()); })
        .def("encode", &encode)
        .def("decode", &decode);
}

#include "bindings/arrays.h"
#include "core/link/tracker.h"
#include "core/require.h"

#include <gnuradio/block.h>
#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

using gr::deeptrellis::require;
using namespace gr::deeptrellis::link;

namespace {

size_t length(const py::array& array) { return static_cast<size_t>(array.size()); }

Interpolator interpolator(const Array<Complex>& samples, const Array<float>& table)
{
    require(table.ndim() == 3 && table.shape(0) >= 2 && table.shape(2) == 2,
            "a table is [phases + 1, taps, 2]");
    return {samples.data(), length(samples), table.data(), static_cast<size_t>(table.shape(0) - 1),
            static_cast<size_t>(table.shape(1))};
}

Array<Complex> resample(const Array<Complex>& samples, const Array<float>& table,
                        const Array<double>& positions, const Array<double>& angles, size_t hop)
{
    require(length(positions) == length(angles) && length(angles) >= 2, "each knot needs an angle");
    const Interpolator recording = interpolator(samples, table);
    Array<Complex> result(static_cast<py::ssize_t>((length(angles) - 1) * hop));
    Complex* out = result.mutable_data();
    {
        const py::gil_scoped_release released;
        recording.resample(positions.data(), angles.data(), length(angles), hop, out);
    }
    return result;
}

Array<Complex> filtered(const Array<Complex>& samples, const Array<Complex>& taps, size_t stride)
{
    require(stride > 0 && length(taps) > 0 && length(taps) <= length(samples),
            "the taps must fit the samples");
    const size_t count = (length(samples) - length(taps)) / stride + 1;
    const Taps weights(to_vector(taps));
    Array<Complex> result(static_cast<py::ssize_t>(count));
    Complex* out = result.mutable_data();
    {
        const py::gil_scoped_release released;
        filter(samples.data(), weights, stride, count, out);
    }
    return result;
}

Array<uint8_t> decide(FeedbackSearch search, const Array<Complex>& samples, const Array<uint8_t>& known)
{
    const Complex* in = samples.data();
    const uint8_t* given = known.data();
    const size_t count = length(samples), known_count = length(known);
    {
        const py::gil_scoped_release released;
        for (size_t k = 0; k < count; ++k)
            search.step(in[k], k < known_count ? given[k] : FeedbackSearch::kUnknown);
    }
    return to_array(search.finish());
}

py::tuple follow(FeedbackSearch search, const Array<Complex>& samples, const Array<float>& table,
                 double position, double samples_per_symbol, double carrier, const Array<uint8_t>& known,
                 const Equalizer& equalizer, const Loop& phase, const Loop& delay, size_t settling,
                 size_t count)
{
    const Interpolator recording = interpolator(samples, table);
    const auto size = static_cast<py::ssize_t>(count);
    Array<Complex> outputs(size), slopes(size);
    Array<double> phases(size), delays(size);
    const Track result{outputs.mutable_data(), slopes.mutable_data(), phases.mutable_data(),
                       delays.mutable_data()};
    const auto symbols = to_vector(known);
    {
        const py::gil_scoped_release released;
        track(recording, {position, samples_per_symbol, carrier, symbols}, equalizer, phase, delay, settling,
              count, search, result);
    }
    return py::make_tuple(to_array(search.finish()), outputs, slopes, phases, delays);
}

Equalizer make_equalizer(const Array<Complex>& taps, const Array<Complex>& slope_taps, size_t oversampling,
                         int first, Complex offset, float power, float slope_power)
{
    require(oversampling > 0 && length(taps) % oversampling == 0 && length(taps) == length(slope_taps) &&
                first <= 0 && static_cast<size_t>(-first) < length(taps) / oversampling,
            "an equaliser spans whole symbols, among them its own");
    return {
        Taps(to_vector(taps)), Taps(to_vector(slope_taps)), oversampling, first, offset, power, slope_power};
}

/// The scheduler never tells a Python block that its input has ended, with less than one step left.
bool input_ended(gr::basic_block& block, int step)
{
    const auto reader = dynamic_cast<gr::block&>(block).detail()->input(0);
    const gr::thread::scoped_lock lock(*reader->mutex());
    return reader->done() && reader->items_available() < step;
}

} // namespace

PYBIND11_MODULE(_link, module)
{
    py::class_<Loop>(module, "Loop")
        .def(py::init([](double value, double rate, double value_wander, double rate_wander, double error) {
                 return Loop{0, 0, value, rate, 0, value_wander, rate_wander, error};
             }),
             "Each argument is a variance.");
    py::class_<Equalizer>(module, "Equalizer").def(py::init(&make_equalizer));
    py::class_<FeedbackSearch>(module, "FeedbackSearch")
        .def(py::init([](const Array<Complex>& points, const Array<Complex>& target, int memory, float bias) {
            return FeedbackSearch(to_vector(points), to_vector(target), memory, bias);
        }))
        .def_static("depth", &FeedbackSearch::depth)
        .def("decide", &decide)
        .def("follow", &follow);
    module.def("resample", &resample);
    module.def("filtered", &filtered);
    module.def("input_ended", &input_ended);
}

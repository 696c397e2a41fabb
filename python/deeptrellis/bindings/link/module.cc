// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings/arrays.h"
#include "core/link/feedback_search.h"
#include "core/link/levels.h"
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

/// Runs a function without the interpreter's lock, and returns its vector as an array.
template <typename Function>
auto released(Function function)
{
    return to_array([&] {
        const py::gil_scoped_release unlocked;
        return function();
    }());
}

/// Opaque to Python, so that a grid passes between the stages without being converted.
struct HeldGrid {
    Grid phases;
};

Array<Complex> as_array(const Grid& grid)
{
    Array<Complex> result({grid[0].size(), grid.size()});
    for (size_t phase = 0; phase < grid.size(); ++phase) {
        for (size_t k = 0; k < grid[phase].size(); ++k)
            result.mutable_data()[k * grid.size() + phase] = grid[phase][k];
    }
    return result;
}

void require_room(const ChannelFit& fit, const HeldGrid& grid)
{
    require(grid.phases[0].size() >= fit.symbols() + 2 * kMargin, "the grid is shorter than the symbols");
}

Array<uint8_t> decide(const Equalizer& equalizer, const Array<Complex>& outputs, int memory,
                      const Array<uint8_t>& known, const Array<uint8_t>& earlier)
{
    return released(
        [&, samples = to_vector(outputs), given = to_vector(known), decided = to_vector(earlier)] {
            return equalizer.decide(samples, memory, given, decided);
        });
}

Array<float> scores(const Array<Complex>& samples, const Array<Complex>& correlations, size_t run)
{
    require(correlations.ndim() == 3, "correlations are [carriers, each, size]");
    const auto size = [&](int axis) { return static_cast<size_t>(correlations.shape(axis)); };
    require(length(samples) == size(1) * size(2) && run < size(2), "the samples must fit the correlations");
    return to_array(match_scores(samples.data(), correlations.data(), size(0), size(1), size(2), run));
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
    using Unlocked = py::call_guard<py::gil_scoped_release>;
    module.attr("MARGIN") = kMargin;
    module.attr("HOP") = kHop;
    py::class_<HeldGrid>(module, "Grid").def("array", [](const HeldGrid& grid) {
        return as_array(grid.phases);
    });
    py::class_<Channel>(module, "Channel")
        .def_property_readonly("taps", [](const Channel& channel) { return as_array(channel.taps); })
        .def_property_readonly("rows", [](const Channel& channel) { return channel.noise[0].size(); })
        .def_readonly("first", &Channel::first)
        .def_readonly("tap_energy", &Channel::tap_energy)
        .def_readonly("signal_energy", &Channel::signal_energy)
        .def_readonly("noise_energy", &Channel::noise_energy)
        .def_readonly("noise_power", &Channel::noise_power)
        .def("is_impaired", &Channel::is_impaired, Unlocked());
    py::class_<ChannelFit>(module, "ChannelFit")
        .def(py::init([](const Array<Complex>& symbols) { return ChannelFit(to_vector(symbols)); }))
        .def_static("reach", &ChannelFit::reach)
        .def(
            "fit",
            [](const ChannelFit& fit, const HeldGrid& grid) {
                require_room(fit, grid);
                return fit.fit(grid.phases);
            },
            Unlocked())
        .def(
            "acquire",
            [](const ChannelFit& fit, HeldGrid& grid, double carrier) {
                require_room(fit, grid);
                return fit.acquire(grid.phases, carrier);
            },
            Unlocked());
    py::class_<Equalizer>(module, "Equalizer")
        .def(py::init([](const Channel& channel, const Array<Complex>& centred, Complex mean,
                         const Array<Complex>& head) {
            return Equalizer(channel, to_vector(centred), mean, to_vector(head));
        }))
        .def_property_readonly("target", [](const Equalizer& self) { return to_array(self.target); })
        .def_readonly("error_power", &Equalizer::error_power)
        .def("apply", [](const Equalizer& self, const HeldGrid& grid,
                         size_t count) { return released([&] { return self.apply(grid.phases, count); }); })
        .def("expected",
             [](const Equalizer& self, const Array<uint8_t>& symbols, size_t first_tap) {
                 return to_array(self.expected(to_vector(symbols), first_tap));
             })
        .def("nonlinear_share",
             [](const Equalizer& self, const Array<Complex>& outputs, const Array<uint8_t>& symbols,
                size_t memory) {
                 return self.nonlinear_share(to_vector(outputs), to_vector(symbols), memory);
             })
        .def("decide", &decide);
    py::class_<Timeline>(module, "Timeline")
        .def(py::init<double, double, double, size_t>())
        .def_property_readonly("positions", [](const Timeline& self) { return to_array(self.positions); })
        .def_property_readonly("angles", [](const Timeline& self) { return to_array(self.angles); })
        .def_readonly("period", &Timeline::period)
        .def_readonly("carrier", &Timeline::carrier)
        .def("read",
             [](const Timeline& self, const Array<Complex>& samples, const Array<float>& table, size_t each) {
                 const Interpolator recording = interpolator(samples, table);
                 const py::gil_scoped_release unlocked;
                 return HeldGrid{self.read(recording, each)};
             })
        .def("track", [](Timeline& self, const Array<Complex>& samples, const Array<float>& table,
                         const Equalizer& equalizer, int memory, const Array<uint8_t>& known, size_t fitted,
                         size_t count) {
            return released([&, recording = interpolator(samples, table), given = to_vector(known)] {
                return track(recording, equalizer, memory, given, fitted, count, self);
            });
        });
    module.def("search_depth", &FeedbackSearch::depth);
    module.def("resample", &resample);
    module.def("match_scores", &scores);
    module.def("find_impulses", [](const Array<Complex>& samples, size_t block) {
        return to_array(find_impulses(samples.data(), length(samples), block));
    });
    module.def("input_ended", &input_ended);
}

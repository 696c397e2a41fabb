// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings/arrays.h"
#include "core/link/fading.h"
#include "core/link/levels.h"
#include "core/link/tracker.h"
#include "core/require.h"

#include <gnuradio/block.h>
#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>
#include <pybind11/complex.h>
#include <pybind11/stl.h>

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
    Array<Complex> result({grid.empty() ? 0 : grid[0].size(), grid.size()});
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
                      const Array<int16_t>& known, const Array<uint8_t>& earlier, const Array<float>& trust)
{
    return released(
        [&, samples = to_vector(outputs), given = to_vector(known), decided = to_vector(earlier),
         weights = to_vector(trust)] { return equalizer.decide(samples, memory, given, decided, weights); });
}

std::optional<Match> find(const Word& word, const Array<Complex>& samples, const Array<float>& table,
                          double start, const Array<Complex>& grid, const Array<Complex>& correlations,
                          size_t lowest, double over_noise, double over_data)
{
    require(correlations.ndim() == 3, "correlations are [carriers, each, size]");
    const auto size = [&](int axis) { return static_cast<size_t>(correlations.shape(axis)); };
    require(length(grid) == size(1) * size(2), "the grid must fit the correlations");
    const Interpolator recording = interpolator(samples, table);
    const py::gil_scoped_release unlocked;
    return word.find(recording, start, grid.data(), correlations.data(), lowest, size(0), size(1), size(2),
                     over_noise, over_data);
}

py::tuple as_tuple(const Detection& found)
{
    return py::make_tuple(to_array(found.symbols), to_array(found.outputs), to_array(found.targets),
                          to_array(found.error_powers));
}

py::tuple followed(const Array<Complex>& samples, const Array<float>& table, double origin, size_t each,
                   double rotation, const Match& match, size_t fitted, std::array<double, 4> motion,
                   const Array<Complex>& points, int memory, const Array<int16_t>& known, size_t count)
{
    const Track track = [&, matched = interpolator(samples, table), all = to_vector(points),
                         given = to_vector(known)] {
        const py::gil_scoped_release unlocked;
        return follow(matched, origin, each, rotation, match, fitted,
                      {motion[0], motion[1], motion[2], motion[3]}, all, memory, given, count);
    }();
    return py::make_tuple(as_tuple(track.detection), track.slips, to_array(track.seen),
                          to_array(track.slopes), to_array(track.taps), track.first, to_array(track.phases),
                          to_array(track.delays), to_array(track.misses));
}

py::tuple detected(const Array<Complex>& seen, const Array<Complex>& taps, int first,
                   const Array<float>& noise, const Array<Complex>& points, int memory,
                   const Array<int16_t>& known)
{
    return as_tuple([&, samples = to_vector(seen), channel = to_vector(taps), powers = to_vector(noise),
                     all = to_vector(points), given = to_vector(known)] {
        const py::gil_scoped_release unlocked;
        return detect(samples, channel, first, powers, all, memory, given);
    }());
}

/// The first place at which the symbols look like `word`, or their number if there is none.
size_t first_likeness(const Array<Complex>& symbols, const Array<Complex>& word)
{
    const size_t size = length(word), count = length(symbols);
    if (size == 0 || count < size)
        return count;
    Samples taps = conjugated(to_vector(word)), sums(count - size + 1);
    std::reverse(taps.begin(), taps.end());
    add_filtered(symbols.data() + size - 1, taps.data(), size, sums.size(), sums.data());
    const double least = 0.6 * energy(taps) * energy(taps);
    const auto like =
        std::find_if(sums.begin(), sums.end(), [&](Complex sum) { return energy(sum) > least; });
    return like == sums.end() ? count : like - sums.begin();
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
    module.attr("BLOCK") = kBlock;
    py::class_<Match>(module, "Match")
        .def_property_readonly("taps", [](const Match& self) { return to_array(self.taps); })
        .def_property_readonly("has_image", [](const Match& self) { return !self.image.empty(); })
        .def_readonly("position", &Match::position)
        .def_readonly("carrier", &Match::carrier)
        .def_readonly("over_noise", &Match::over_noise)
        .def_readonly("over_data", &Match::over_data)
        .def_readonly("noise_power", &Match::noise_power);
    py::class_<Word>(module, "Word")
        .def(py::init([](const Array<Complex>& sent, const Array<Complex>& points, double rotation,
                         const Array<double>& carriers, double period) {
            return Word(to_vector(sent), to_vector(points), rotation, to_vector(carriers), period);
        }))
        .def("find", &find)
        .def("match_at",
             [](const Word& self, const Array<Complex>& samples, const Array<float>& table, double position,
                double carrier) { return self.match_at(interpolator(samples, table), position, carrier); });
    py::class_<HeldGrid>(module, "Grid").def("array", [](const HeldGrid& grid) {
        return as_array(grid.phases);
    });
    py::class_<Channel>(module, "Channel")
        .def_property_readonly("taps", [](const Channel& channel) { return as_array(channel.taps); })
        .def_property_readonly("image", [](const Channel& channel) { return as_array(channel.image); })
        .def_property_readonly("noise", [](const Channel& channel) { return as_array(channel.noise); })
        .def_readonly("first", &Channel::first)
        .def_readonly("tap_energy", &Channel::tap_energy)
        .def_readonly("noise_power", &Channel::noise_power)
        .def("is_impaired", &Channel::is_impaired, Unlocked());
    py::class_<ChannelFit>(module, "ChannelFit")
        .def(py::init([](const Array<Complex>& symbols) { return ChannelFit(to_vector(symbols)); }))
        .def_static("reach", &ChannelFit::reach)
        .def("is_well_posed", &ChannelFit::is_well_posed)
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
        .def_readonly("offset", &Equalizer::offset)
        .def("is_steady",
             [](const Equalizer& self, const Array<Complex>& outputs, const Array<uint8_t>& symbols) {
                 return self.is_steady(to_vector(outputs), to_vector(symbols));
             })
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
        .def("shift",
             [](Timeline& self, const Array<double>& samples, const Array<double>& angles) {
                 require(length(samples) == self.angles.size() && length(angles) == self.angles.size(),
                         "each knot needs a shift");
                 for (size_t knot = 0; knot < self.angles.size(); ++knot) {
                     self.positions[knot] += samples.data()[knot];
                     self.angles[knot] += angles.data()[knot];
                 }
             })
        .def_readwrite("period", &Timeline::period)
        .def_readwrite("carrier", &Timeline::carrier)
        .def("read",
             [](const Timeline& self, const Array<Complex>& samples, const Array<float>& table, size_t each) {
                 const Interpolator recording = interpolator(samples, table);
                 const py::gil_scoped_release unlocked;
                 return HeldGrid{self.read(recording, each)};
             })
        .def("track", [](Timeline& self, const Array<Complex>& samples, const Array<float>& table,
                         const Equalizer& equalizer, int memory, const Array<int16_t>& known, size_t fitted,
                         size_t count) {
            Samples outputs;
            const auto symbols =
                released([&, recording = interpolator(samples, table), given = to_vector(known)] {
                    return track(recording, equalizer, memory, given, fitted, count, self, outputs);
                });
            return py::make_tuple(symbols, to_array(outputs));
        });
    module.def("search_depth", &FeedbackSearch::depth);
    module.def("resample", &resample);
    module.def("turned", [](const Array<Complex>& samples, double step, double first) {
        return to_array(turned(to_vector(samples), step, first));
    });
    module.def("follow", &followed);
    module.def("detect", &detected);
    module.def("first_likeness", &first_likeness);
    module.def("find_impulses", [](const Array<Complex>& samples, size_t block) {
        return to_array(find_impulses(samples.data(), length(samples), block));
    });
    module.def("input_ended", &input_ended);
}

// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings/arrays.h"
#include "bindings/integer_type.h"
#include "blocks/ble_private_blocks.h"
#include "blocks/ble_messages.h"
#include "core/ble/band_finder.h"
#include "core/ble/learned_search.h"
#include "core/ble/network_decoder.h"
#include "core/require.h"

#include <gnuradio/deeptrellis/ble_burst_finder.h>
#include <gnuradio/deeptrellis/ble_decoder.h>

#include <chrono>

using namespace gr::deeptrellis;

namespace {

using Released = py::call_guard<py::gil_scoped_release>;

void bind_blocks(py::module_& module)
{
    py::class_<ble_burst_finder, gr::block, gr::basic_block, ble_burst_finder::sptr>(module, "BurstFinder")
        .def(py::init(&ble_burst_finder::make), py::arg("settings"), py::arg("threads"))
        .def(py::init([](const ble_settings& settings, int threads, const py::dtype& component, float zero,
                         float scale) {
            return make_stored_ble_finder(settings, threads, {integer_type(component), zero, scale});
        }))
        .def("set_samp_rate", &ble_burst_finder::set_samp_rate, py::arg("samp_rate"))
        .def("set_channel", &ble_burst_finder::set_channel, py::arg("channel"))
        .def("set_freq", &ble_burst_finder::set_freq, py::arg("freq"))
        .def("_abandon", py::overload_cast<ble_burst_finder&>(&hurry))
        .def("_set_behind", &set_behind)
        .def("shedding", &ble_burst_finder::shedding)
        .def("stats", &ble_burst_finder::stats);
    py::class_<ble_decoder, gr::block, gr::basic_block, ble_decoder::sptr>(
        module, "ble_decoder",
        R"(Packet decoder: the second stage of `ble_receiver`, which searches with formulas for costs.

Port `in` takes the bursts of `ble_burst_finder`. Each leaves from `ok` as a packet's bytes, or from `fail` with
its samples. Port `air` is for `ble_receiver`'s own use.

Args:
    list_size: The paths that are tried against the CRC in each pass, up to 4096. With 0 every burst fails.
    raw_bytes: Give the keys `pdu` and `crc` as bytes, and not as hex.
)")
        .def(py::init(&ble_decoder::make), py::arg("list_size") = ble::kDefaultListSize, py::kw_only(),
             py::arg("raw_bytes") = false)
        .def("_abandon", py::overload_cast<ble_decoder&>(&hurry))
        .def("stats", &ble_decoder::stats, "Counts of bursts that were `ok`, `crc_failures` or `truncated`.");
}

/// The burst finder without the scheduler.
class ArrayFinder {
public:
    ArrayFinder(const ble_settings& settings, int threads)
        : finder_(ble::plan_band(settings), threads), samp_rate_(settings.samp_rate)
    {
    }

    std::vector<pmt::pmt_t> push(const Array<Complex>& samples, bool last)
    {
        const py::gil_scoped_release released;
        finder_.push(samples.data(), samples.size());
        if (last)
            finder_.finish();
        std::vector<pmt::pmt_t> bursts;
        for (const ble::Find& find : finder_.take()) {
            const double start = std::max(find.start, 0.0);
            bursts.push_back(ble::burst_message(find, std::llround(start), start / samp_rate_));
        }
        return bursts;
    }

private:
    ble::BandFinder finder_;
    double samp_rate_;
};

void bind_functions(py::module_& module)
{
    py::class_<ArrayFinder>(module, "ArrayFinder")
        .def(py::init<const ble_settings&, int>())
        .def("push", &ArrayFinder::push, py::arg("samples"), py::arg("last"));
    module.def(
        "decode_burst",
        [](const pmt::pmt_t& burst, int list_size) {
            if (ble::is_stretch(burst))
                return burst;
            return ble::result_message(burst, ble::decode(ble::read_burst(burst), list_size), "model", true);
        },
        Released());
}

void bind_learning(py::module_& module)
{
    using ble::LearnedSearch;
    py::class_<LearnedSearch>(module, "LearnedSearch")
        .def(py::init(
            [](const pmt::pmt_t& burst) { return std::make_unique<LearnedSearch>(ble::read_burst(burst)); }))
        .def_property_readonly("oversampling", &LearnedSearch::oversampling)
        .def("powers", [](const LearnedSearch& search) { return to_array(search.powers()); })
        .def("aligned", [](const LearnedSearch& search) { return to_array(search.aligned()); })
        .def("set_density",
             [](LearnedSearch& search, const Array<float>& costs, const Array<float>& bin_widths, int window,
                float amplitude) {
                 search.set_density({to_vector(costs), to_vector(bin_widths), window, amplitude});
             })
        .def("change_tracker", &LearnedSearch::change_tracker)
        .def("attempt", &LearnedSearch::attempt, Released())
        .def("result", [](const LearnedSearch& search, const pmt::pmt_t& burst, bool raw_bytes) {
            return ble::result_message(burst, {search.packet()}, "learned", raw_bytes);
        });
}

using ble::NetworkDecoder;

/// A packet that the network may decode, with the message that its result extends.
struct Attempt {
    pmt::pmt_t message;
    NetworkDecoder decoder;
};

std::vector<Attempt> hidden_attempts(const pmt::pmt_t& message, const std::function<bool()>& go_on)
{
    const auto stretch = ble::read_stretch(message);
    require(stretch.has_value(), "the message is not a stretch of air");
    const auto air = std::make_shared<const ble::Burst>(ble::read_burst(message));
    // A collision shows only some way into a packet, and ends a little before it.
    constexpr int64_t kEarlier = 192, kPiece = 7168;
    std::vector<Attempt> attempts;
    int64_t from = 0;
    for (const ble::Span& span : stretch->collisions) {
        for (from = std::max(from, span.from - kEarlier); from < span.until && go_on();) {
            const ble::Span piece{from, std::min(from + kPiece, span.until)};
            ble::Sighting like = air->sighting;
            for (const ble::Phy phy : stretch->phys) {
                like.phy = phy;
                for (const ble::Fit& fit : ble::find_hidden_packets(air->samples.view(), piece, like))
                    attempts.push_back({ble::hidden_message(message, fit.sighting), {air, fit}});
            }
            from = piece.until;
        }
    }
    return attempts;
}

bool stop_requested() { return boost::this_thread::interruption_requested(); }

void bind_network(py::module_& module)
{
    module.def("live_decoder", &make_live_ble_decoder, py::arg("list_size"), py::arg("raw_bytes"));
    module.def("stop_requested", &stop_requested, "Whether top_block.stop() waits for the calling thread.");
    module.def("with_air", [](ble_settings settings, int level) {
        settings.air = level;
        return settings;
    });
    module.def("stretch_kind", [](const pmt::pmt_t& message) -> std::optional<std::string> {
        const auto stretch = ble::read_stretch(message);
        if (!stretch)
            return std::nullopt;
        return std::array{"collisions", "sample", "end"}.at(static_cast<size_t>(stretch->kind));
    });
    module.def(
        "hidden_attempts",
        [](const pmt::pmt_t& stretch, double seconds) {
            const auto began = std::chrono::steady_clock::now();
            return hidden_attempts(stretch, [&] {
                const std::chrono::duration<double> used = std::chrono::steady_clock::now() - began;
                return used.count() < seconds && !stop_requested();
            });
        },
        Released());
    py::class_<Attempt>(module, "Attempt")
        .def(py::init([](const pmt::pmt_t& burst) {
            return Attempt{burst, NetworkDecoder(std::make_shared<const ble::Burst>(ble::read_burst(burst)))};
        }))
        .def_readonly("message", &Attempt::message)
        .def_property_readonly("phy",
                               [](const Attempt& of) { return ble::phy_name(of.decoder.fit().sighting.phy); })
        .def_property_readonly("score", [](const Attempt& of) { return of.decoder.fit().score; })
        .def_property_readonly("is_finished", [](const Attempt& of) { return of.decoder.is_finished(); })
        .def_property_readonly("prospect", [](const Attempt& of) { return of.decoder.prospect(); })
        .def_property_readonly("amplitude", [](const Attempt& of) { return of.decoder.fit().amplitude; })
        .def("synchronised",
             [](const Attempt& of, int first, int count) {
                 require(count >= 0 && count < 1 << 16, "too many symbols");
                 return to_array(of.decoder.synchronised(first, count));
             })
        .def("wanted", [](const Attempt& of) { return to_array(of.decoder.wanted()); })
        .def("take",
             [](Attempt& of, const Array<float>& costs, int list_size) {
                 require(costs.ndim() == 2, "costs are [symbols, classes]");
                 const py::gil_scoped_release released;
                 of.decoder.take(costs.data(), costs.shape(0), static_cast<int>(costs.shape(1)), list_size);
             })
        .def("result", [](const Attempt& of, bool raw_bytes) -> std::optional<pmt::pmt_t> {
            if (!of.decoder.packet().crc_ok)
                return std::nullopt;
            return ble::result_message(of.message, {of.decoder.packet()}, "learned", raw_bytes);
        });
}

} // namespace

PYBIND11_MODULE(_ble_receiver, module)
{
    py::module_::import("gnuradio.gr");
    py::module_::import("gnuradio.deeptrellis._ble");
    bind_blocks(module);
    bind_functions(module);
    bind_learning(module);
    bind_network(module);
}

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "bindings/arrays.h"
#include "blocks/ble_messages.h"
#include "blocks/ble_private_blocks.h"
#include "core/ble/decode/conditioning.h"
#include "core/ble/decode/network_decoder.h"
#include "core/ble/decode/ring_search.h"
#include "core/require.h"

#include <chrono>

namespace gr::deeptrellis::network_bindings {

using Released = py::call_guard<py::gil_scoped_release>;

/// The ring pass with a residual model's density: density(medians, spreads, radii [ring, bin]) gives [ring,
/// bin]. Returns the good packet's message and its residuals' magnitudes [window, sample], or None.
inline py::object decode_with_density(const pmt::pmt_t& message, const py::function& density, int list_size,
                                      bool raw_bytes)
{
    const auto ask = [&](const std::vector<ble::Ring>& rings, const std::vector<float>& radii) {
        std::vector<float> medians, spreads;
        for (const ble::Ring& ring : rings) {
            medians.push_back(ring.median);
            spreads.push_back(ring.spread);
        }
        const py::gil_scoped_acquire held;
        return to_vector(
            density(to_array(medians), to_array(spreads), to_array(radii).attr("reshape")(rings.size(), -1))
                .cast<Array<float>>());
    };
    ble::RingResult result;
    {
        const py::gil_scoped_release released;
        const ble::Burst burst = ble::read_burst(message);
        const ble::Conditioned seen(burst.samples.view(), burst.sighting, false, burst.effort);
        result = ble::decode_with_ring(burst, seen.raw_sync(), list_size, ask, true);
    }
    if (!result.packet.crc_ok)
        return py::none();
    return py::make_tuple(ble::result_message(message, {result.packet}, "learned", raw_bytes),
                          to_array(result.magnitudes).attr("reshape")(-1, result.window));
}

inline void bind_learning(py::module_& module) { module.def("decode_with_density", &decode_with_density); }

using ble::NetworkDecoder;

/// A packet that the network may decode, with the message that its result extends.
struct Attempt {
    pmt::pmt_t message;
    NetworkDecoder decoder;
};

inline std::vector<Attempt> hidden_attempts(const pmt::pmt_t& message, const std::function<bool()>& go_on)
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

inline bool stop_requested() { return boost::this_thread::interruption_requested(); }

inline void bind_network(py::module_& module)
{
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
        .def("copy", [](const Attempt& of) { return of; })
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

} // namespace gr::deeptrellis::network_bindings

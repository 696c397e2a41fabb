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

/// What a search of a stretch gave.
struct Searched {
    std::vector<Attempt> attempts;
    double seconds = 0; ///< of air
};

/// Searches a stretch for some of its PHYs, for as long as go_on() holds.
inline Searched search_stretch(const pmt::pmt_t& message, const std::vector<std::string>& phys,
                               const std::function<bool()>& go_on)
{
    const auto stretch = ble::read_stretch(message);
    require(stretch.has_value(), "the message is not a stretch of air");
    const auto air = std::make_shared<const ble::Burst>(ble::read_burst(message));
    const pmt::pmt_t kind = pmt::dict_ref(pmt::car(message), pmt::intern("link"), pmt::PMT_NIL);
    std::vector<ble::Link> links{
        {air->sighting.access_address, air->crc_init, ble::link_kind(pmt::symbol_to_string(kind))}};
    links.insert(links.end(), stretch->followed.begin(), stretch->followed.end());
    std::vector<ble::Sighting> wanted;
    for (const ble::Link& link : links)
        for (const std::string& phy : phys)
            wanted.push_back({ble::phy_from_name(phy), link.access_address, 0, 0, air->sighting.samp_rate});
    constexpr int64_t kPiece = 7168;
    Searched result;
    for (const ble::Span& span : stretch->collisions) {
        for (int64_t from = span.from; from < span.until && go_on(); from += kPiece) {
            const ble::Span piece{from, std::min(from + kPiece, span.until)};
            for (const ble::Fit& fit : ble::find_hidden_packets(air->samples.view(), piece, wanted)) {
                const ble::Link& link = *std::find_if(links.begin(), links.end(), [&](const ble::Link& each) {
                    return each.access_address == fit.sighting.access_address;
                });
                result.attempts.push_back(
                    {ble::hidden_message(message, fit.sighting, link), {air, fit, link.crc_init}});
            }
            result.seconds += static_cast<double>(piece.until - piece.from) / ble::kChannelRate;
        }
    }
    return result;
}

/// The seconds of collisions in a stretch, the PHYs that they may hide, and the number of addresses.
inline std::tuple<double, std::vector<std::string>, size_t> stretch_extent(const pmt::pmt_t& message)
{
    const ble::Stretch stretch = ble::read_stretch(message).value();
    double seconds = 0;
    for (const ble::Span& span : stretch.collisions)
        seconds += static_cast<double>(span.until - span.from) / ble::kChannelRate;
    std::vector<std::string> phys(stretch.phys.size());
    std::transform(stretch.phys.begin(), stretch.phys.end(), phys.begin(), ble::phy_name);
    return {seconds, phys, 1 + stretch.followed.size()};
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
    module.def("stretch_extent", &stretch_extent);
    module.def(
        "search_stretch",
        [](const pmt::pmt_t& stretch, const std::vector<std::string>& phys, double seconds) {
            const auto began = std::chrono::steady_clock::now();
            Searched result = search_stretch(stretch, phys, [&] {
                const std::chrono::duration<double> used = std::chrono::steady_clock::now() - began;
                return used.count() < seconds && !stop_requested();
            });
            return std::pair(std::move(result.attempts), result.seconds);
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
        .def_property_readonly("wanted_symbols",
                               [](const Attempt& of) { return of.decoder.wanted_symbols(); })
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

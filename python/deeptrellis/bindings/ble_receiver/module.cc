// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings/arrays.h"
#include "bindings/ble_receiver/adviser.h"
#include "bindings/ble_receiver/network.h"
#include "bindings/integer_type.h"
#include "blocks/ble_link_feedback.h"
#include "blocks/ble_private_blocks.h"
#include "blocks/ble_messages.h"
#include "core/ble/receiver.h"

#include "core/require.h"

#include <gnuradio/deeptrellis/ble_burst_finder.h>
#include <gnuradio/deeptrellis/ble_decoder.h>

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
        .def("_set_adviser", &set_python_adviser)
        .def("_await", [](ble_burst_finder& finder) { link_feedback(finder).await(); })
        .def("_done_with",
             [](ble_burst_finder& finder, uint64_t number) { link_feedback(finder).done_with(number); })
        .def("_follow",
             [](ble_burst_finder& finder, uint32_t address, uint32_t crc_init, const std::string& kind) {
                 link_feedback(finder).follow({address, crc_init, ble::link_kind(kind)});
             })
        .def("_follow",
             [](ble_burst_finder& finder, const pmt::pmt_t& packet) {
                 for (const ble::Link& link : ble::links_announced_by(packet))
                     link_feedback(finder).follow(link);
             })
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

    /// `on_finds`, if given, takes the messages up to each one that may announce a link, and may call
    /// follow().
    std::vector<pmt::pmt_t> push(const Array<Complex>& samples, bool last,
                                 const std::optional<py::function>& on_finds)
    {
        const bool is_pair = samples.ndim() == 2 && samples.shape(0) == 2;
        const py::gil_scoped_release released;
        for (size_t done = 0, count = samples.size() / (is_pair ? 2 : 1); done < count;) {
            const Complex* first = samples.data() + done;
            done += finder_.push(first, count - done, is_pair ? first + count : nullptr);
            if (on_finds && finder_.may_announce()) {
                const py::gil_scoped_acquire held;
                (*on_finds)(take());
            }
        }
        if (last)
            finder_.finish();
        return take();
    }

    void follow(const pmt::pmt_t& packet)
    {
        for (const ble::Link& link : ble::links_announced_by(packet))
            finder_.follow(link);
    }

private:
    std::vector<pmt::pmt_t> take()
    {
        std::vector<pmt::pmt_t> bursts;
        for (const ble::Find& find : finder_.take()) {
            const double start = std::max(find.start, 0.0);
            bursts.push_back(ble::burst_message(find, std::llround(start), start / samp_rate_));
        }
        return bursts;
    }

    ble::Receiver finder_;
    double samp_rate_;
};

void bind_functions(py::module_& module)
{
    py::class_<ArrayFinder>(module, "ArrayFinder")
        .def(py::init<const ble_settings&, int>())
        .def("push", &ArrayFinder::push, py::arg("samples"), py::arg("last"),
             py::arg("on_finds") = py::none())
        .def("follow", &ArrayFinder::follow);
    module.def("live_decoder", &make_live_ble_decoder, py::arg("list_size"), py::arg("raw_bytes"));
    module.def("false_packet_bound", &ble::false_packet_bound);
    module.def(
        "decode_burst",
        [](const pmt::pmt_t& burst, int list_size) {
            if (ble::is_stretch(burst))
                return burst;
            return ble::result_message(burst, ble::decode(ble::read_burst(burst), list_size), "model", true);
        },
        Released());
}

} // namespace

PYBIND11_MODULE(_ble_receiver, module)
{
    py::module_::import("gnuradio.gr");
    py::module_::import("gnuradio.deeptrellis._ble");
    bind_blocks(module);
    bind_functions(module);
    network_bindings::bind_learning(module);
    network_bindings::bind_network(module);
}

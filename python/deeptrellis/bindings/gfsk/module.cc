// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings/arrays.h"
#include "core/gfsk/receiver.h"
#include "core/gfsk/stream/burst_cutter.h"

#include <gnuradio/deeptrellis/gfsk_demod.h>

#include <utility>

using namespace gr::deeptrellis;

namespace {

using Settings = gfsk::Receiver::Settings;

/// A receiver that keeps what was asked for until it is taken.
class Stream {
public:
    Stream(const Settings& settings, bool keeps_soft, bool keeps_symbols)
        : settings_(settings), receiver_(settings), keeps_soft_(keeps_soft), keeps_symbols_(keeps_symbols)
    {
    }

    void cut_bursts(const std::vector<uint8_t>& sync_word, int max_bits, bool either_polarity)
    {
        cutter_.emplace(sync_word, max_bits, either_polarity || settings_.has_either_polarity());
    }

    void push(const py::object& samples)
    {
        if (settings_.is_audio)
            push(samples.cast<Array<float>>());
        else
            push(samples.cast<Array<Complex>>());
    }

    void finish()
    {
        const py::gil_scoped_release released;
        receiver_.finish(fresh_);
        keep();
        if (cutter_)
            cutter_->finish(bursts_);
    }

    uint64_t four_level_symbols() const { return receiver_.four_level_symbols(); }

    Array<float> take_soft() { return to_array(std::exchange(soft_, {})); }

    py::dict take_measurements()
    {
        Array<uint32_t> locks(static_cast<py::ssize_t>(symbols_.size()));
        py::dict columns(py::arg("lock") = locks);
        std::vector<double*> ends;
        gfsk::Report().for_each([&](const char* key, double /*value*/) {
            Array<double> column(locks.size());
            ends.push_back(column.mutable_data());
            columns[key] = column;
        });
        uint32_t* lock = locks.mutable_data();
        for (const gfsk::Symbol& symbol : std::exchange(symbols_, {})) {
            *lock++ = symbol.lock;
            auto end = ends.begin();
            gfsk::report(symbol).for_each([&](const char* /*key*/, double value) { *(*end++)++ = value; });
        }
        return columns;
    }

    py::list take_bursts()
    {
        py::list result;
        for (const gfsk::Burst& burst : std::exchange(bursts_, {})) {
            py::dict fields(py::arg("soft") = to_array(burst.soft),
                            py::arg("sync_errors") = burst.sync_errors);
            burst.report.for_each([&](const char* key, double value) { fields[key] = value; });
            result.append(fields);
        }
        return result;
    }

private:
    template <typename Sample>
    void push(const Array<Sample>& samples)
    {
        constexpr py::ssize_t kPiece = 1 << 13;
        const py::gil_scoped_release released;
        for (py::ssize_t done = 0; done < samples.size(); done += kPiece) {
            receiver_.push(samples.data() + done, std::min(kPiece, samples.size() - done), fresh_);
            keep();
        }
    }

    void keep()
    {
        for (size_t k = 0; keeps_soft_ && k < fresh_.size(); ++k)
            soft_.push_back(fresh_[k].soft);
        if (keeps_symbols_)
            symbols_.insert(symbols_.end(), fresh_.begin(), fresh_.end());
        if (cutter_)
            cutter_->push(fresh_, bursts_);
        fresh_.clear();
    }

    Settings settings_;
    gfsk::Receiver receiver_;
    std::optional<gfsk::BurstCutter> cutter_;
    bool keeps_soft_, keeps_symbols_;
    std::vector<gfsk::Symbol> fresh_, symbols_;
    std::vector<float> soft_;
    std::vector<gfsk::Burst> bursts_;
};

} // namespace

PYBIND11_MODULE(_gfsk, module)
{
    py::module_::import("gnuradio.gr");
    using Floats = const std::vector<float>&;
    py::class_<Settings>(module, "Settings")
        .def(py::init([](double samples_per_symbol, double bt, double mod_index, double max_carrier_offset,
                         Floats deviation, Floats priors, double carrier, bool is_audio) {
            return Settings{
                {samples_per_symbol, bt, mod_index, max_carrier_offset, {deviation, priors}, carrier},
                is_audio};
        }))
        .def_readonly("mod_index", &Settings::mod_index)
        .def_readonly("is_audio", &Settings::is_audio);
    py::class_<gfsk_demod, gr::block, gr::basic_block, gfsk_demod::sptr>(module, "StreamBlock")
        .def(py::init([](const Settings& s) {
            const auto& [deviation, priors] = s.learned;
            return s.is_audio ? gfsk_demod::make_audio(s.samples_per_symbol, s.carrier, s.bt, s.mod_index,
                                                       s.max_carrier_offset, deviation, priors)
                              : gfsk_demod::make_learned(s.samples_per_symbol, s.bt, s.mod_index,
                                                         s.max_carrier_offset, deviation, priors);
        }));
    py::class_<gfsk_burst_demod, gr::block, gr::basic_block, gfsk_burst_demod::sptr>(module, "BurstBlock")
        .def(py::init([](const Settings& s, const std::vector<uint8_t>& sync_word, int max_bits) {
            const auto& [deviation, priors] = s.learned;
            return s.is_audio ? gfsk_burst_demod::make_audio(s.samples_per_symbol, s.carrier, sync_word,
                                                             max_bits, s.bt, s.mod_index,
                                                             s.max_carrier_offset, deviation, priors)
                              : gfsk_burst_demod::make(s.samples_per_symbol, sync_word, max_bits, s.bt,
                                                       s.mod_index, s.max_carrier_offset, deviation, priors);
        }));
    py::class_<Stream>(module, "Stream")
        .def(py::init<const Settings&, bool, bool>(), py::arg("settings"), py::arg("soft") = false,
             py::arg("measurements") = false)
        .def("cut_bursts", &Stream::cut_bursts, py::arg("sync_word"), py::arg("max_bits"),
             py::arg("either_polarity") = false)
        .def("push", [](Stream& stream, const py::object& samples) { stream.push(samples); })
        .def("finish", &Stream::finish)
        .def_property_readonly("four_level_symbols", &Stream::four_level_symbols)
        .def("take_soft", &Stream::take_soft)
        .def("take_measurements", &Stream::take_measurements)
        .def("take_bursts", &Stream::take_bursts);
    module.attr("FOUR_LEVELS") = gfsk::Receiver::kFourLevels;
}

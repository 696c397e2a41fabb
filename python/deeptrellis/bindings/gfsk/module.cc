// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings/arrays.h"
#include "core/gfsk/stream/burst_cutter.h"
#include "core/gfsk/stream/demodulator.h"

#include <gnuradio/deeptrellis/gfsk_demod.h>

using namespace gr::deeptrellis;

namespace {

using Settings = gfsk::Demodulator::Settings;

/// Hands the symbols to `use` a piece at a time, with the GIL released.
template <typename Use>
void demodulate(const Array<Complex>& samples, const Settings& settings, const Use& use)
{
    constexpr py::ssize_t kPiece = 1 << 13;
    const py::gil_scoped_release released;
    gfsk::Demodulator demodulator(settings);
    std::vector<gfsk::Symbol> symbols;
    for (py::ssize_t done = 0; done < samples.size(); done += kPiece, symbols.clear()) {
        demodulator.push(samples.data() + done, std::min(kPiece, samples.size() - done), symbols);
        use(symbols);
    }
    demodulator.finish(symbols);
    use(symbols);
}

Array<float> soft_values(const Array<Complex>& samples, const Settings& settings)
{
    std::vector<float> soft;
    demodulate(samples, settings, [&](const auto& symbols) {
        for (const gfsk::Symbol& symbol : symbols)
            soft.push_back(symbol.soft);
    });
    return to_array(soft);
}

py::dict track(const Array<Complex>& samples, const Settings& settings)
{
    std::vector<float> soft;
    std::vector<uint32_t> locks;
    std::vector<gfsk::Report> reports;
    demodulate(samples, settings, [&](const auto& symbols) {
        for (const gfsk::Symbol& symbol : symbols) {
            soft.push_back(symbol.soft);
            locks.push_back(symbol.lock);
            reports.push_back(gfsk::report(symbol));
        }
    });
    py::dict columns(py::arg("soft") = to_array(soft), py::arg("lock") = to_array(locks));
    std::vector<double*> ends;
    gfsk::Report().for_each([&](const char* key, double /*value*/) {
        Array<double> column(static_cast<py::ssize_t>(reports.size()));
        ends.push_back(column.mutable_data());
        columns[key] = column;
    });
    for (const gfsk::Report& report : reports) {
        auto end = ends.begin();
        report.for_each([&](const char* /*key*/, double value) { *(*end++)++ = value; });
    }
    return columns;
}

py::list bursts(const Array<Complex>& samples, const Settings& settings,
                const std::vector<uint8_t>& sync_word, int max_bits)
{
    gfsk::BurstCutter cutter(sync_word, max_bits);
    std::vector<gfsk::Burst> found;
    demodulate(samples, settings, [&](const auto& symbols) { cutter.push(symbols, found); });
    cutter.finish(found);
    py::list result;
    for (const gfsk::Burst& burst : found) {
        py::dict fields(py::arg("soft") = to_array(burst.soft), py::arg("sync_errors") = burst.sync_errors);
        burst.report.for_each([&](const char* key, double value) { fields[key] = value; });
        result.append(fields);
    }
    return result;
}

} // namespace

PYBIND11_MODULE(_gfsk, module)
{
    py::module_::import("gnuradio.gr");
    using Floats = const std::vector<float>&;
    py::class_<Settings>(module, "Settings")
        .def(py::init([](double samples_per_symbol, double bt, double mod_index, double max_carrier_offset,
                         Floats deviation, Floats priors) {
            return Settings{samples_per_symbol, bt, mod_index, max_carrier_offset, {deviation, priors}};
        }));
    py::class_<gfsk_demod, gr::block, gr::basic_block, gfsk_demod::sptr>(module, "StreamBlock")
        .def(py::init([](const Settings& s) {
            return gfsk_demod::make_learned(s.samples_per_symbol, s.bt, s.mod_index, s.max_carrier_offset,
                                            s.learned.deviation, s.learned.priors);
        }));
    py::class_<gfsk_burst_demod, gr::block, gr::basic_block, gfsk_burst_demod::sptr>(module, "BurstBlock")
        .def(py::init([](const Settings& s, const std::vector<uint8_t>& sync_word, int max_bits) {
            return gfsk_burst_demod::make(s.samples_per_symbol, sync_word, max_bits, s.bt, s.mod_index,
                                          s.max_carrier_offset, s.learned.deviation, s.learned.priors);
        }));
    module.def("soft_values", &soft_values);
    module.def("track", &track);
    module.def("bursts", &bursts);
}

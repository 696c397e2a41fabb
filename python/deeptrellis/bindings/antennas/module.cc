// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings/arrays.h"
#include "core/band/antennas/stream.h"
#include "core/require.h"

#include <gnuradio/deeptrellis/antenna_combiner.h>

using namespace gr::deeptrellis;

namespace {

Array<Complex> combine_antennas(const Array<Complex>& samples, double samp_rate, double bandwidth)
{
    require(samples.ndim() == 2 && samples.shape(0) == 2, "samples must have the shape [2, n]");
    constexpr size_t kPiece = 1 << 14;
    const size_t count = samples.shape(1);
    Array<Complex> combined(samples.shape(1));
    Complex* out = combined.mutable_data();
    {
        const py::gil_scoped_release released;
        band::CombinedStream stream(samp_rate, bandwidth);
        for (size_t done = 0; done < count; done += kPiece) {
            stream.push(samples.data() + done, samples.data() + count + done, std::min(kPiece, count - done));
            out += stream.take(out, count);
        }
        stream.finish();
        stream.take(out, count);
    }
    return combined;
}

} // namespace

PYBIND11_MODULE(_antennas, module)
{
    py::module_::import("gnuradio.gr");
    py::class_<antenna_combiner, gr::block, gr::basic_block, antenna_combiner::sptr>(
        module, "antenna_combiner",
        R"(Makes one stream of two antennas', to stand before a demodulator.

It follows the fades of a narrow signal at the centre, and cancels a wide interferer. The antennas need no
calibration. Samples keep their numbers, and the first input's tags pass.

Args:
    samp_rate: Samples a second, 1.5 to 1,024 times the bandwidth.
    bandwidth: The signal's, in Hz: its symbol rate, or for FSK twice the deviation plus half the symbol rate.
)")
        .def(py::init(&antenna_combiner::make), py::arg("samp_rate"), py::arg("bandwidth"));
    module.def("combine_antennas", &combine_antennas, py::arg("samples"), py::arg("samp_rate"),
               py::arg("bandwidth"), R"(`antenna_combiner` for an array.

Args:
    samples: Complex [2, n], at any levels.
    samp_rate, bandwidth: As for `antenna_combiner`.

Returns:
    Complex [n].
)");
}

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/band/antennas/stream.h"

#include "core/dsp/input_cleaner.h"
#include "core/dsp/kernels.h"
#include "core/require.h"

namespace gr::deeptrellis::band {
namespace {

double checked_oversampling(double samp_rate, double bandwidth)
{
    constexpr double kLeast = 1.5, kMost = 1024;
    require(bandwidth > 0 && samp_rate >= kLeast * bandwidth && samp_rate <= kMost * bandwidth,
            "the sample rate must be ", kLeast, " to ", kMost, " times the bandwidth, not ", samp_rate,
            " for ", bandwidth);
    return samp_rate / bandwidth;
}

} // namespace

CombinedStream::CombinedStream(double samp_rate, double bandwidth)
    : combiner_(checked_oversampling(samp_rate, bandwidth), false)
{
}

void CombinedStream::push(const Complex* first, const Complex* second, size_t count)
{
    constexpr size_t kRun = 4096; // It stays in the cache.
    for (size_t done = 0; done < count; done += kRun) {
        const size_t run = std::min(kRun, count - done);
        for (const size_t antenna : {0, 1}) {
            const Complex* samples = (antenna ? second : first) + done;
            if (!(dsp::sums(samples, run).energy < dsp::kMaxPower)) {
                cleaned_.assign(samples, samples + run);
                dsp::zero_unusable(cleaned_.data(), run);
                samples = cleaned_.data();
            }
            dsp::Tape& tape = combiner_.pair().input(antenna);
            const int64_t at = tape.extend(static_cast<int64_t>(run));
            dsp::deinterleave(reinterpret_cast<const float*>(samples), run, tape.re(at), tape.im(at));
        }
        combiner_.update();
        combiner_.render(output_);
        combiner_.forget_before(combiner_.ready());
    }
    pushed_ += static_cast<int64_t>(count);
}

void CombinedStream::finish()
{
    const int64_t end = pushed_;
    const std::vector<Complex> silence(combiner_.pair().cell_size() + combiner_.pair().reach());
    push(silence.data(), silence.data(), silence.size());
    pushed_ = end;
    combiner_.flush();
    combiner_.render(output_);
}

size_t CombinedStream::take(Complex* out, size_t most)
{
    const auto count = static_cast<int64_t>(std::min(most, waiting()));
    dsp::interleave(output_.at(taken_, count), out);
    output_.forget_before(taken_ += count);
    return count;
}

} // namespace gr::deeptrellis::band

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/detect/views.h"

#include "core/ble/cancel/interferer.h"
#include "core/dsp/fourier.h"

#include <numeric>

namespace gr::deeptrellis::ble {
namespace {

View::Spectrum view_transform(const View::Spectrum& values, dsp::Fourier::Direction direction)
{
    dsp::Fourier& transform = dsp::Fourier::of_thread(View::kSize, direction);
    std::fill(std::copy(values.begin(), values.end(), transform.input()), transform.input() + View::kSize,
              Complex());
    const Complex* result = transform.execute();
    return {result, result + View::kSize};
}

template <int kCount>
float energy_of_run(const Complex* values)
{
    std::array<float, 4> lanes{};
    for (int i = 0; i < 2 * kCount; i += 4)
        for (int lane = 0; lane < 4; ++lane)
            lanes[lane] += std::pow(reinterpret_cast<const float*>(values)[i + lane], 2.0F);
    return lanes[0] + lanes[1] + lanes[2] + lanes[3];
}

} // namespace

View::Spectrum View::spectrum_of(const Spectrum& values)
{
    return view_transform(values, dsp::Fourier::Direction::forward);
}

View::View(Samples values, float gain) : weighted_(kSize)
{
    // The floor keeps a transmitter's small faults from outweighing its signal.
    constexpr float kFloor = 0.02F;
    constexpr int kRuns = kSize / kRun;
    const float level = std::sqrt(dsp::envelope(values).mean_power) + 1e-30F;
    gain_ = gain * level;
    dsp::interleave(values, weighted_.data());
    for (Complex& value : weighted_)
        value *= 1 / level;
    for (int run = 0; run < kRuns; ++run)
        energies_[run + 1] = energies_[run] + energy_of_run<kRun>(&weighted_[run * kRun]);

    weighted_ = spectrum_of(weighted_);
    std::array<float, kRuns> powers{};
    for (int run = 0; run < kRuns; ++run)
        powers[run] = energy_of_run<kRun>(&weighted_[run * kRun]);
    for (int run = 0; run < kRuns; ++run) {
        // About 60 kHz.
        const auto at = [&](int by) { return powers[(run + by) & (kRuns - 1)]; };
        const float mean = (at(-1) + at(0) + at(1) + (at(-2) + at(2)) / 2) / (4 * kRun);
        const float weight = weights_[run % 2][run / 2] = 1 / (mean + kFloor * kSize);
        for (int bin = run * kRun; bin < (run + 1) * kRun; ++bin)
            weighted_[bin] *= weight;
    }
}

const View::Spectrum& View::whitened() const
{
    if (whitened_.empty())
        whitened_ = view_transform(weighted_, dsp::Fourier::Direction::inverse);
    return whitened_;
}

float View::response(const Powers& signal, int shift) const
{
    const int run = ((kSmoothBins / 2 + shift) & (kSize - 1)) / kRun;
    const Powers& weights = weights_[run % 2];
    const auto wrap = signal.end() - run / 2;
    return std::transform_reduce(signal.begin(), wrap, weights.begin() + run / 2, 0.0F) +
           std::transform_reduce(wrap, signal.end(), weights.begin(), 0.0F);
}

float View::loudness(int from, int count) const
{
    const auto before = [&](int sample) { return energies_[std::clamp(sample + kRun / 2, 0, kSize) / kRun]; };
    return std::max((before(from + count) - before(from)) / static_cast<float>(count), 0.8F);
}

bool View::comes_and_goes() const
{
    // Video's line blanking gives seven falls in a block, each of 11 microseconds.
    constexpr int kRuns = 3, kLeastFalls = 4;
    constexpr float kLow = 0.3F;
    int falls = 0;
    bool was_low = true;
    for (size_t run = 0; run + kRuns < energies_.size(); run += kRuns) {
        const bool is_low = energies_[run + kRuns] - energies_[run] < kLow * kRuns * kRun;
        falls += is_low && !was_low;
        was_low = is_low;
    }
    return falls >= kLeastFalls;
}

std::vector<View> views_of(Samples samples, int64_t from)
{
    // The ripple holds less of a packet that is nearly as strong as what is cancelled. Simulated packets at
    // C/I -6 and -3 dB came out too small by this factor.
    constexpr float kRippleGain = 1.23F / kAmplitudeAfterCancelling;
    constexpr int kRun = 64;
    constexpr float kLeastFlatness = 0.8F; // Gaussian noise has 0.785
    const int64_t first = std::max<int64_t>(from, 0), last = std::min(from + View::kSize, samples.size);
    SampleBuffer raw(View::kSize), ripple(View::kSize);
    float flatness = 0;
    for (int64_t at = first; at < last; at += kRun) {
        const Samples run = samples.part(at, std::min<int64_t>(kRun, last - at));
        const dsp::Envelope envelope = dsp::envelope(run);
        flatness += envelope.flatness() * run.size / (last - first);
        std::copy_n(run.re, run.size, &raw.re[at - from]);
        std::copy_n(run.im, run.size, &raw.im[at - from]);
        dsp::shrink(run, envelope.mean_magnitude, &ripple.re[at - from], &ripple.im[at - from]);
    }
    std::vector<View> views;
    views.reserve(2);
    views.emplace_back(raw.view(), 1);
    if (flatness > kLeastFlatness)
        views.emplace_back(ripple.view(), kRippleGain);
    return views;
}

View swept_view(Samples samples, int64_t from)
{
    // Cells of 4 microseconds and 250 kHz. Under simulated video they raise LE Coded's score by 3 dB.
    constexpr int kCell = 16;
    constexpr float kFloor = 0.2F; // of the mean power
    static const auto window = [] {
        std::array<float, kCell> sine{};
        for (int i = 0; i < kCell; ++i)
            sine[i] = static_cast<float>(std::sin(kPi * (i + 0.5) / kCell));
        return sine;
    }();
    const int64_t first = std::clamp<int64_t>(from, 0, samples.size);
    const Samples block = samples.part(first, std::clamp(from + View::kSize, first, samples.size) - first);
    const float scale = 1 / (std::sqrt(dsp::envelope(block).mean_power * kCell / 2) + 1e-30F);
    dsp::Fourier& forward = dsp::Fourier::of_thread(kCell);
    dsp::Fourier& inverse = dsp::Fourier::of_thread(kCell, dsp::Fourier::Direction::inverse);
    SampleBuffer result(View::kSize);
    for (int64_t at = 0; at + kCell <= block.size; at += kCell / 2) {
        for (int i = 0; i < kCell; ++i)
            forward.input()[i] = scale * window[i] * block[at + i];
        const Complex* cells = forward.execute();
        for (int i = 0; i < kCell; ++i)
            inverse.input()[i] = cells[i] * (1 / (power(cells[i]) + kFloor));
        const Complex* evened = inverse.execute();
        for (int i = 0; i < kCell; ++i) {
            result.re[first - from + at + i] += window[i] * evened[i].real();
            result.im[first - from + at + i] += window[i] * evened[i].imag();
        }
    }
    return {result.view(), 1};
}

} // namespace gr::deeptrellis::ble

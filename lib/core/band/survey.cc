// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/band/survey.h"

#include "core/dsp/fourier.h"
#include "core/dsp/kernels.h"

#include <numeric>

namespace gr::deeptrellis::band {
namespace {

// Noise passes the first in about one frame of a thousand. The shortest uncoded packet gives 2, a decibel
// below its sensitivity and cut in half by a frame's edge.
constexpr float kOverFloor = 1.5F;
// White noise passes each in one frame of two hundred, and real Wi-Fi in a few of a hundred.
constexpr float kBump = 1.65F, kWideBump = 1.55F;
// A signal that never pauses becomes the floor, so from here on the shape alone decides. A radio's filter
// gives less.
constexpr float kSureBump = 2.5F;
// Of the centre over the lower side.
constexpr float kSlope = 2;

} // namespace

Survey::Survey(double samp_rate, double low_hz, double high_hz)
{
    constexpr int kFewestBins = 12;
    const auto bin = [&](double hz) {
        return static_cast<int>(std::lround(std::clamp(hz, low_hz, high_hz) / samp_rate * kFrame));
    };
    for (size_t band = 0; band < bins_.size(); ++band) {
        const int from = bin(kSurveyBands[band][0]), until = bin(kSurveyBands[band][1]);
        bins_[band] = {from, until - from < kFewestBins ? from : until};
    }
}

Levels Survey::levels_of(Samples frame) const
{
    dsp::Fourier& fourier = dsp::Fourier::of_thread(kFrame);
    dsp::interleave(frame, fourier.input());
    const Complex* spectrum = fourier.execute();
    std::array<float, kFrame> powers; // NOLINT: every one is set
    for (int bin = 0; bin < kFrame / 2; ++bin) {
        powers[bin] = power(spectrum[bin + kFrame / 2]);
        powers[bin + kFrame / 2] = power(spectrum[bin]);
    }
    Levels levels;
    for (size_t band = 0; band < bins_.size(); ++band) {
        const auto [from, until] = bins_[band];
        const float* first = powers.data() + kFrame / 2 + from;
        levels.of[band] = until > from ? std::reduce(first, first + (until - from)) /
                                             static_cast<float>((until - from) * kFrame)
                                       : INFINITY;
    }
    return levels;
}

Air Survey::judge(const Levels& levels) const
{
    // Echoes or a carrier offset can empty the centre of a signal of 2 Msym/s.
    const bool is_raised = std::max(levels.centre(), levels.wide_bump() > kWideBump ? levels.of[3] : 0) >
                           kOverFloor * floor_.level();
    const auto stands_out = [&](float bump, float least) {
        return is_raised ? bump > least : bump > kSureBump && std::isfinite(bump);
    };
    if (stands_out(levels.bump(), kBump) || stands_out(levels.wide_bump(), kWideBump) ||
        std::isinf(levels.bump()))
        return Air::narrow;
    return !is_raised ? Air::noise : levels.centre() > kSlope * levels.lower_side() ? Air::skirt : Air::wide;
}

void Survey::add(Samples run)
{
    std::array<Levels, kRun / kFrame> levels;
    float mean = 0;
    for (size_t frame = 0; frame < levels.size(); ++frame) {
        levels[frame] = levels_of(run.part(static_cast<int64_t>(frame) * kFrame, kFrame));
        mean += levels[frame].centre() / static_cast<float>(levels.size());
    }
    floor_.follow(mean);
    for (const Levels& frame : levels)
        frames_.push_back(judge(frame));
}

void Survey::restart(int64_t index)
{
    frames_.clear();
    begin_ = index;
}

void Survey::forget_before(int64_t index)
{
    for (; !frames_.empty() && begin_ + kFrame <= index; begin_ += kFrame)
        frames_.pop_front();
}

AirKinds Survey::between(int64_t from, int64_t until) const
{
    AirKinds kinds{from < begin_ ? static_cast<unsigned>(Air::noise) : 0};
    const int64_t last = std::min<int64_t>((until - begin_ + kFrame - 1) / kFrame, frames_.size());
    for (int64_t frame = std::max<int64_t>(from - begin_, 0) / kFrame; frame < last; ++frame)
        kinds.bits |= static_cast<unsigned>(frames_[frame]);
    return kinds;
}

} // namespace gr::deeptrellis::band

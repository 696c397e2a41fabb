// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/dsp/fourier.h"

#include <fftw3.h>
#include <gnuradio/fft/fft.h>

#include <algorithm>
#include <map>
#include <mutex>
#include <optional>

namespace gr::deeptrellis::dsp {

struct Fourier::Plan {
    std::optional<fft::fft_complex_fwd> forward;
    std::optional<fft::fft_complex_rev> inverse;
    fftwf_plan direct = nullptr;
};

Fourier::Fourier(int size, Direction direction) : plan_(std::make_unique<Plan>())
{
    input_ = direction == Direction::forward ? plan_->forward.emplace(size).get_inbuf()
                                             : plan_->inverse.emplace(size).get_inbuf();
}

Fourier::~Fourier()
{
    const std::lock_guard lock(fft::planner::mutex());
    if (plan_->direct)
        fftwf_destroy_plan(plan_->direct);
}

Fourier& Fourier::of_thread(int size, Direction direction)
{
    thread_local std::map<std::pair<int, Direction>, Fourier> transforms;
    return transforms.try_emplace({size, direction}, size, direction).first->second;
}

const Complex* Fourier::execute()
{
    if (plan_->forward) {
        plan_->forward->execute();
        return plan_->forward->get_outbuf();
    }
    plan_->inverse->execute();
    return plan_->inverse->get_outbuf();
}

void Fourier::execute(const Complex* in, Complex* out)
{
    const auto as_fftw = [](const Complex* values) {
        return reinterpret_cast<fftwf_complex*>(const_cast<Complex*>(values));
    };
    if (!plan_->direct) {
        // GNU Radio has just measured this very transform, or read its plan, so FFTW knows it.
        const auto plan = [&](auto& known, int sign) {
            return fftwf_plan_dft_1d(known.inbuf_length(), as_fftw(input_), as_fftw(known.get_outbuf()), sign,
                                     FFTW_MEASURE);
        };
        const std::lock_guard lock(fft::planner::mutex());
        plan_->direct =
            plan_->forward ? plan(*plan_->forward, FFTW_FORWARD) : plan(*plan_->inverse, FFTW_BACKWARD);
    }
    fftwf_execute_dft(plan_->direct, as_fftw(in), as_fftw(out));
}

Tone strongest_tone(const std::vector<Complex>& values, int size, double limit)
{
    Fourier& transform = Fourier::of_thread(size);
    std::fill(std::copy(values.begin(), values.end(), transform.input()), transform.input() + size,
              Complex());
    const Complex* spectrum = transform.execute();
    const auto at = [&](int bin) { return spectrum[bin < 0 ? bin + size : bin]; };

    const int reach = std::min(static_cast<int>(limit * size / (2 * kPi)), size / 2);
    int best = 0;
    float peak = 0;
    for (int bin = -reach; bin <= reach; ++bin) {
        if (power(at(bin)) > peak) {
            peak = power(at(bin));
            best = bin;
        }
    }
    const float below = power(at(best - 1)), above = power(at(best + 1)), curve = 2 * peak - below - above;
    const float shift = curve > 0 ? std::clamp(0.5F * (above - below) / curve, -0.5F, 0.5F) : 0;
    const double spacing = 2 * kPi / size;
    return {spacing * (best + shift), at(best) * phasor(spacing * best * (values.size() - 1.0) / 2)};
}

} // namespace gr::deeptrellis::dsp

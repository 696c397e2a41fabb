// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/dsp/fourier.h"

#include <gnuradio/fft/fft.h>

#include <algorithm>
#include <map>
#include <optional>

namespace gr::deeptrellis::dsp {

struct Fourier::Plan {
    std::optional<fft::fft_complex_fwd> forward;
    std::optional<fft::fft_complex_rev> inverse;
};

Fourier::Fourier(int size, Direction direction) : plan_(std::make_unique<Plan>())
{
    input_ = direction == Direction::forward ? plan_->forward.emplace(size).get_inbuf()
                                             : plan_->inverse.emplace(size).get_inbuf();
}

Fourier::~Fourier() = default;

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

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/link/interpolator.h"

#include <algorithm>

namespace gr::deeptrellis::link {

Complex Interpolator::at(double position) const
{
    const auto length = static_cast<ptrdiff_t>(taps);
    const double shifted = position + static_cast<double>(length);
    if (!(shifted > 0 && position < static_cast<double>(count + taps)))
        return {};
    const auto whole = static_cast<ptrdiff_t>(shifted);
    const double fraction = shifted - static_cast<double>(whole);
    const auto half_rows = static_cast<size_t>(fraction * static_cast<double>(2 * phases));
    const float* row = table + (half_rows + 1) / 2 * taps * 2;
    const ptrdiff_t first = whole - length - (length / 2 - 1);
    const ptrdiff_t begin = std::max<ptrdiff_t>(-first, 0);
    const ptrdiff_t end = std::min(length, static_cast<ptrdiff_t>(count) - first);
    return begin < end ? weighted_sum(samples + (first + begin), row + 2 * begin, end - begin) : Complex();
}

void Interpolator::resample(const double* positions, const double* angles, size_t knots, size_t hop,
                            Complex* out) const
{
    for (size_t knot = 0; knot + 1 < knots; ++knot) {
        const double step = (positions[knot + 1] - positions[knot]) / static_cast<double>(hop);
        const auto turn = std::polar(1.0, (angles[knot] - angles[knot + 1]) / static_cast<double>(hop));
        auto phasor = std::polar(1.0, -angles[knot]);
        for (size_t i = 0; i < hop; ++i, phasor *= turn)
            *out++ = at(positions[knot] + step * static_cast<double>(i)) * Complex(phasor);
    }
}

} // namespace gr::deeptrellis::link

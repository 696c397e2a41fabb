// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <complex>
#include <cstdint>
#include <stdexcept>
#include <vector>

namespace gr::deeptrellis {

using Complex = std::complex<float>;

constexpr double kPi = 3.14159265358979323846;

/// std::norm, which takes a square root first in some standard libraries.
inline float power(Complex value) { return value.real() * value.real() + value.imag() * value.imag(); }

inline Complex phasor(double angle)
{
    const auto turns = static_cast<int64_t>(angle * (0.5 / kPi));
    return std::polar(1.0F, static_cast<float>(angle - 2 * kPi * static_cast<double>(turns)));
}

/// Complex samples as two planes, the layout that vector kernels want. It owns nothing.
struct Samples {
    const float* re = nullptr;
    const float* im = nullptr;
    int64_t size = 0;

    Complex operator[](int64_t index) const { return {re[index], im[index]}; }
    /// Throws std::out_of_range unless it lies within these.
    Samples part(int64_t from, int64_t count) const
    {
        if (from < 0 || count < 0 || from + count > size)
            throw std::out_of_range("a read went beyond the samples held");
        return {re + from, im + from, count};
    }
};

struct SampleBuffer {
    std::vector<float> re, im;

    SampleBuffer() = default;
    explicit SampleBuffer(size_t size) : re(size), im(size) {}

    void resize(size_t size)
    {
        re.resize(size);
        im.resize(size);
    }
    void assign(Samples samples)
    {
        re.assign(samples.re, samples.re + samples.size);
        im.assign(samples.im, samples.im + samples.size);
    }
    size_t size() const { return re.size(); }
    Samples view() const { return {re.data(), im.data(), static_cast<int64_t>(re.size())}; }
};

} // namespace gr::deeptrellis

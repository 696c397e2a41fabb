#pragma once

// Dot products of a few dozen terms, short enough that a call through a SIMD dispatcher would show.

#include <complex>
#include <cstring>
#include <vector>

namespace gr::deeptrellis::link {

using Complex = std::complex<float>;

/// The sum of in[i] times a real weight, which `pairs` holds twice in a row, for I and for Q.
inline Complex weighted_sum(const Complex* in, const float* pairs, size_t count)
{
    using Two [[gnu::vector_size(16)]] = float;
    const auto load = [](const void* from) {
        Two values;
        std::memcpy(&values, from, sizeof values);
        return values;
    };
    Two even{}, odd{};
    size_t i = 0;
    for (; i + 4 <= count; i += 4) {
        even += load(in + i) * load(pairs + 2 * i);
        odd += load(in + i + 2) * load(pairs + 2 * i + 4);
    }
    even += odd;
    Complex sum(even[0] + even[2], even[1] + even[3]);
    for (; i < count; ++i)
        sum += in[i] * pairs[2 * i];
    return sum;
}

class Taps {
public:
    explicit Taps(const std::vector<Complex>& taps)
    {
        for (const Complex tap : taps) {
            real_.insert(real_.end(), 2, tap.real());
            imaginary_.insert(imaginary_.end(), 2, tap.imag());
        }
    }

    size_t size() const { return real_.size() / 2; }

    /// The sum of in[i] taps[i].
    Complex dot(const Complex* in) const
    {
        const Complex turned = weighted_sum(in, imaginary_.data(), size());
        return weighted_sum(in, real_.data(), size()) + Complex(-turned.imag(), turned.real());
    }

private:
    std::vector<float> real_, imaginary_;
};

} // namespace gr::deeptrellis::link

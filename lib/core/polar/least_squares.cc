// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/polar/least_squares.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

namespace gr::deeptrellis::polar {
namespace {

constexpr double loading = 1e-4;

/// Separate running sums let the compiler vectorise; short stretches keep their rounding under the loading.
double mean_product(const float* a, const float* b, size_t count)
{
    constexpr size_t width = 16;
    constexpr size_t stretch = 64 * width;
    double total = 0;
    size_t at = 0;
    while (at + width <= count) {
        std::array<float, width> sums{};
        const size_t rounds = std::min(stretch, count - at) / width;
        for (size_t round = 0; round < rounds; ++round, at += width)
            for (size_t lane = 0; lane < width; ++lane)
                sums[lane] += a[at + lane] * b[at + lane];
        total = std::accumulate(sums.begin(), sums.end(), total);
    }
    return std::inner_product(a + at, a + count, b + at, total) / static_cast<double>(count);
}

} // namespace

double dot(const Vector& a, const Vector& b)
{
    return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

Vector correlate(const Columns& columns, const float* values, size_t count)
{
    Vector products;
    products.reserve(columns.size());
    for (const float* column : columns)
        products.push_back(mean_product(column, values, count));
    return products;
}

void combine(const Columns& columns, const Vector& weights, double gain, size_t count, float* out)
{
    std::fill_n(out, count, 0.0F);
    for (size_t index = 0; index < columns.size(); ++index) {
        const float* column = columns[index];
        const auto weight = static_cast<float>(gain * weights[index]);
        for (size_t at = 0; at < count; ++at)
            out[at] += weight * column[at];
    }
}

Covariance::Covariance(const Columns& columns, size_t count)
    : d_size(columns.size()), d_factor(d_size * d_size)
{
    for (size_t row = 0; row < d_size; ++row) {
        for (size_t column = 0; column <= row; ++column) {
            double rest = mean_product(columns[row], columns[column], count);
            for (size_t k = 0; k < column; ++k)
                rest -= d_factor[row * d_size + k] * d_factor[column * d_size + k];
            d_factor[row * d_size + column] = column == row ? std::sqrt(std::max(rest, 0.0) + loading)
                                                            : rest / d_factor[column * d_size + column];
        }
    }
}

Vector Covariance::solve(Vector v) const
{
    for (size_t row = 0; row < d_size; ++row) {
        for (size_t k = 0; k < row; ++k)
            v[row] -= d_factor[row * d_size + k] * v[k];
        v[row] /= d_factor[row * d_size + row];
    }
    for (size_t row = d_size; row-- > 0;) {
        for (size_t k = row + 1; k < d_size; ++k)
            v[row] -= d_factor[k * d_size + row] * v[k];
        v[row] /= d_factor[row * d_size + row];
    }
    return v;
}

double Covariance::rms(const Vector& weights) const
{
    double power = 0;
    for (size_t column = 0; column < d_size; ++column) {
        double whitened = 0;
        for (size_t row = column; row < d_size; ++row)
            whitened += d_factor[row * d_size + column] * weights[row];
        power += whitened * whitened;
    }
    return std::sqrt(power);
}

} // namespace gr::deeptrellis::polar

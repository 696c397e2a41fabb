// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <complex>
#include <vector>

namespace gr::deeptrellis::dsp {

using Precise = std::complex<double>;
using Column = std::vector<Precise>;

/// Solves systems of a Hermitian, positive definite matrix of a few dozen rows.
class Cholesky {
public:
    /// entry(row, column) is asked for the lower triangle.
    template <typename Entry>
    Cholesky(size_t size, Entry entry) : size_(size), lower_(size * size), scales_(size)
    {
        for (size_t row = 0; row < size; ++row) {
            for (size_t column = 0; column <= row; ++column) {
                Precise sum = entry(row, column);
                for (size_t k = 0; k < column; ++k)
                    sum -= lower_[row * size + k] * std::conj(lower_[column * size + k]);
                if (column < row)
                    lower_[row * size + column] = sum * scales_[column];
                else
                    scales_[row] = 1 / std::sqrt(std::max(sum.real(), 1e-30));
            }
        }
    }

    /// The values divided by the lower triangle: white, if the matrix is their covariance.
    Column whiten(Column values) const
    {
        forward(values, 0);
        return values;
    }

    Column solve(Column values) const
    {
        forward(values, 0);
        for (size_t row = size_; row-- > 0;) {
            values[row] *= scales_[row];
            for (size_t k = 0; k < row; ++k)
                values[k] -= std::conj(lower_[row * size_ + k]) * values[row];
        }
        return values;
    }

    /// One entry of the inverse's diagonal.
    double variance(size_t index) const
    {
        Column unit(size_);
        unit[index] = 1;
        forward(unit, index);
        double sum = 0;
        for (const Precise value : unit)
            sum += value.real() * value.real() + value.imag() * value.imag();
        return sum;
    }

private:
    void forward(Column& values, size_t first) const
    {
        for (size_t row = first; row < size_; ++row) {
            Precise sum = values[row];
            for (size_t k = first; k < row; ++k)
                sum -= lower_[row * size_ + k] * values[k];
            values[row] = sum * scales_[row];
        }
    }

    size_t size_;
    Column lower_;
    std::vector<double> scales_; ///< The reciprocals of the diagonal.
};

} // namespace gr::deeptrellis::dsp

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <vector>

namespace gr::deeptrellis::polar {

using Vector = std::vector<double>;

/// Signals of equal length: the columns of a tall matrix.
using Columns = std::vector<const float*>;

double dot(const Vector& a, const Vector& b);

/// The mean product of each column with the values.
Vector correlate(const Columns& columns, const float* values, size_t count);

/// out = gain times the weighted sum of the columns.
void combine(const Columns& columns, const Vector& weights, double gain, size_t count, float* out);

/// The covariance R of some columns of about unit power, loaded a little so that it can always be inverted.
class Covariance {
public:
    Covariance(const Columns& columns, size_t count);

    /// R^-1 v: least-squares weights, if v is the columns' correlation with a target.
    Vector solve(Vector v) const;

    /// The RMS of the columns combined with these weights.
    double rms(const Vector& weights) const;

private:
    size_t d_size;
    Vector d_factor; ///< Cholesky's lower triangle, by rows
};

} // namespace gr::deeptrellis::polar

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/dsp/cholesky.h"
#include "core/dsp/complex.h"

namespace gr::deeptrellis::dsp {

/// The normal equations of y[n] = sum over m of taps[m] x[n - m], for n from `from` up to `until`. Outside
/// its vector, x is zero.
class FirFit {
public:
    FirFit(const std::vector<Complex>& x, const std::vector<Complex>& y, int from, int until, int taps);

    struct Solution {
        std::vector<Complex> taps;
        double signal, residual; ///< mean powers of the fitted samples, and of what they leave
        double evidence;         ///< the energy explained, less the loading's penalty
    };

    /// Least squares over the taps from `first` on, one for each of `loading`: the noise's variance over that
    /// tap's expected power.
    Solution solve(int first, const std::vector<double>& loading) const;

    /// Rows [tap][n - from] whose correlations with any y have powers that add up to its evidence.
    std::vector<std::vector<Complex>> whitened(const std::vector<Complex>& x, double loading) const;

private:
    using Number = std::complex<double>;

    Cholesky factor(int first, const std::vector<double>& loading) const;

    int from_, until_, taps_;
    double energy_ = 0;
    std::vector<Number> covariance_, correlation_;
};

/// The value of a sequence that is zero outside its vector.
inline Complex at_or_zero(const std::vector<Complex>& values, int64_t index)
{
    return index >= 0 && index < static_cast<int64_t>(values.size()) ? values[index] : Complex();
}

} // namespace gr::deeptrellis::dsp

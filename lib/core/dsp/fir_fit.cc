// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/dsp/fir_fit.h"

#include "core/dsp/kernels.h"

#include <algorithm>

namespace gr::deeptrellis::dsp {
namespace {

using Number = std::complex<double>;

SampleBuffer planes_of(const std::vector<Complex>& values, int from, int count)
{
    SampleBuffer planes(count);
    for (int i = std::max(-from, 0); i < std::min(count, static_cast<int>(values.size()) - from); ++i) {
        planes.re[i] = values[from + i].real();
        planes.im[i] = values[from + i].imag();
    }
    return planes;
}

/// For each lag, the sum over i of conj(past[i + lag]) target[i]. `lags` is a multiple of 8.
std::vector<Number> correlate_at_lags(Samples past, Samples target, int lags)
{
    // Short runs keep single precision's error far below any loading.
    constexpr int64_t kRun = 256;
    std::vector<Number> sums(lags);
    std::vector<float> part(lags);
    for (int64_t at = 0; at < target.size; at += kRun) {
        const auto add = [&](const float* a, const float* b, Number sign) {
            fir(a + at, b + at, std::min(kRun, target.size - at), part.data(), lags);
            for (int lag = 0; lag < lags; ++lag)
                sums[lag] += sign * static_cast<double>(part[lag]);
        };
        add(past.re, target.re, 1);
        add(past.im, target.im, 1);
        add(past.re, target.im, {0, 1});
        add(past.im, target.re, {0, -1});
    }
    return sums;
}

} // namespace

FirFit::FirFit(const std::vector<Complex>& x, const std::vector<Complex>& y, int from, int until, int taps)
    : from_(from), until_(until), taps_(taps), covariance_(static_cast<size_t>(taps) * taps),
      correlation_(taps)
{
    // The widest vectors do 64 lags in the time of 16.
    const int step = taps > 32 ? 64 : 8, lags = (taps + step - 1) / step * step, rows = until - from;
    const SampleBuffer past = planes_of(x, from - lags + 1, rows + lags - 1),
                       target = planes_of(y, from, rows);
    const std::vector<Number> with_y = correlate_at_lags(past.view(), target.view(), lags);
    const std::vector<Number> with_x = correlate_at_lags(past.view(), past.view().part(lags - 1, rows), lags);
    for (int n = from; n < until; ++n)
        energy_ += power(y[n]);

    // Each entry is the one diagonally before it, with the run of samples moved back by one.
    const auto product = [&](int n, int row, int column) {
        return std::conj(Number(at_or_zero(x, n - row))) * Number(at_or_zero(x, n - column));
    };
    for (int row = 0; row < taps; ++row) {
        correlation_[row] = with_y[lags - 1 - row];
        covariance_[static_cast<size_t>(row) * taps] = with_x[lags - 1 - row];
        for (int column = 1; column <= row; ++column)
            covariance_[row * taps + column] = covariance_[(row - 1) * taps + column - 1] +
                                               product(from, row, column) - product(until, row, column);
    }
}

Cholesky FirFit::factor(int first, const std::vector<double>& loading) const
{
    return {loading.size(), [&](size_t row, size_t column) {
                const Number entry = covariance_[(first + row) * taps_ + first + column];
                return column < row ? entry : entry + loading[row] + 1e-6 * (until_ - from_);
            }};
}

FirFit::Solution FirFit::solve(int first, const std::vector<double>& loading) const
{
    const int size = static_cast<int>(loading.size());
    const auto wanted = correlation_.begin() + first;
    const std::vector<Number> values = factor(first, loading).solve({wanted, wanted + size});
    double evidence = 0, penalty = 0;
    for (int row = 0; row < size; ++row) {
        evidence += (std::conj(wanted[row]) * values[row]).real();
        penalty += loading[row] * std::norm(values[row]);
    }
    const int rows = until_ - from_;
    return {{values.begin(), values.end()},
            std::max(evidence - penalty, 0.0) / rows,
            std::max(energy_ - evidence - penalty, 0.0) / rows,
            evidence};
}

std::vector<std::vector<Complex>> FirFit::whitened(const std::vector<Complex>& x, double loading) const
{
    const Cholesky lower = factor(0, std::vector<double>(taps_, loading));
    std::vector<std::vector<Complex>> rows(taps_);
    std::vector<Number> values(taps_);
    for (int n = from_; n < until_; ++n) {
        for (int m = 0; m < taps_; ++m)
            values[m] = std::conj(at_or_zero(x, n - m));
        values = lower.whiten(std::move(values));
        for (int m = 0; m < taps_; ++m)
            rows[m].emplace_back(values[m]);
    }
    return rows;
}

} // namespace gr::deeptrellis::dsp

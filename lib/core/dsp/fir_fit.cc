#include "core/dsp/fir_fit.h"

#include <algorithm>

namespace gr::deeptrellis::dsp {
namespace {

using Number = std::complex<double>;

void substitute_forwards(const std::vector<Number>& lower, std::vector<Number>& values)
{
    const size_t size = values.size();
    for (size_t row = 0; row < size; ++row) {
        for (size_t column = 0; column < row; ++column)
            values[row] -= lower[row * size + column] * values[column];
        values[row] /= lower[row * size + row].real();
    }
}

} // namespace

FirFit::FirFit(const std::vector<Complex>& x, const std::vector<Complex>& y, int from, int until, int taps)
    : from_(from), until_(until), taps_(taps), covariance_(static_cast<size_t>(taps) * taps),
      correlation_(taps)
{
    // In planes and with time reversed, so that the loop over the taps vectorises.
    const int count = until - from + taps - 1;
    std::vector<double> re(count), im(count), sums(4L * taps);
    for (int i = 0; i < count; ++i) {
        re[i] = at_or_zero(x, until - 1 - i).real();
        im[i] = at_or_zero(x, until - 1 - i).imag();
    }
    for (int i = 0; i < until - from; ++i) {
        const Number target = y[until - 1 - i], newest(re[i], im[i]);
        const double* __restrict past_re = &re[i], * __restrict past_im = &im[i];
        double* __restrict to = sums.data();
        energy_ += std::norm(target);
        for (int m = 0; m < taps; ++m) {
            to[m] += past_re[m] * target.real() + past_im[m] * target.imag();
            to[taps + m] += past_re[m] * target.imag() - past_im[m] * target.real();
            to[2 * taps + m] += past_re[m] * newest.real() + past_im[m] * newest.imag();
            to[3 * taps + m] += past_re[m] * newest.imag() - past_im[m] * newest.real();
        }
    }
    // Each entry is the one diagonally before it, with the run of samples moved back by one.
    const auto product = [&](int n, int row, int column) {
        return std::conj(Number(at_or_zero(x, n - row))) * Number(at_or_zero(x, n - column));
    };
    for (int row = 0; row < taps; ++row) {
        correlation_[row] = {sums[row], sums[taps + row]};
        covariance_[static_cast<size_t>(row) * taps] = {sums[2 * taps + row], sums[3 * taps + row]};
        for (int column = 1; column <= row; ++column)
            covariance_[row * taps + column] = covariance_[(row - 1) * taps + column - 1] +
                                               product(from, row, column) - product(until, row, column);
    }
}

std::vector<Number> FirFit::factor(int first, const std::vector<double>& loading) const
{
    const size_t size = loading.size();
    std::vector<Number> lower(size * size);
    for (size_t row = 0; row < size; ++row) {
        for (size_t column = 0; column <= row; ++column) {
            Number value = covariance_[(first + row) * taps_ + first + column];
            for (size_t k = 0; k < column; ++k)
                value -= lower[row * size + k] * std::conj(lower[column * size + k]);
            lower[row * size + column] = column < row ? value / lower[column * size + column].real()
                                                      : std::sqrt(std::max(value.real(), 0.0) + loading[row]);
        }
    }
    return lower;
}

FirFit::Solution FirFit::solve(int first, const std::vector<double>& loading) const
{
    const int size = static_cast<int>(loading.size());
    const std::vector<Number> lower = factor(first, loading);
    std::vector<Number> values(correlation_.begin() + first, correlation_.begin() + first + size);
    substitute_forwards(lower, values);
    double evidence = 0, penalty = 0;
    for (int row = size - 1; row >= 0; --row) {
        evidence += std::norm(values[row]);
        for (int later = row + 1; later < size; ++later)
            values[row] -= std::conj(lower[later * size + row]) * values[later];
        values[row] /= lower[row * size + row].real();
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
    const std::vector<Number> lower = factor(0, std::vector<double>(taps_, loading));
    std::vector<std::vector<Complex>> rows(taps_);
    std::vector<Number> values(taps_);
    for (int n = from_; n < until_; ++n) {
        for (int m = 0; m < taps_; ++m)
            values[m] = std::conj(at_or_zero(x, n - m));
        substitute_forwards(lower, values);
        for (int m = 0; m < taps_; ++m)
            rows[m].emplace_back(values[m]);
    }
    return rows;
}

} // namespace gr::deeptrellis::dsp

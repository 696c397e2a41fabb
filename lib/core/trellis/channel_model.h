// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/trellis/costs.h"

#include <complex>
#include <cstdint>

namespace gr::deeptrellis::trellis {

enum class Noise { gaussian_real, gaussian_complex, poisson };

/// Costs -ln p(samples | output symbol) of a channel whose clean samples are linear in its taps.
class ChannelModel {
public:
    using Complex = std::complex<double>;

    /// The basis is [output, sample, tap]. Background is added to every mean, as Poisson channels have it.
    /// Until taps are set or estimated, all costs are equal.
    ChannelModel(Noise noise, std::vector<Complex> basis, int outputs, int taps, double background);

    size_t outputs() const { return d_table.outputs; }
    size_t samples_per_step() const { return d_samples; }
    size_t floats_per_step() const { return d_table.values; }

    const std::vector<Complex>& taps() const { return d_taps; }
    void set_taps(const std::vector<Complex>& taps);

    /// Of a complex sample, the sum over both parts.
    double noise_var() const { return d_noise_var; }
    void set_noise_var(double noise_var);

    /// Throws unless pilots with these output symbols determine the taps and the noise.
    /// A negative label marks a step that is not used.
    void require_pilots(const std::vector<int32_t>& labels) const;

    /// Sets the taps and noise of greatest likelihood, leaving out samples that are not finite. Returns
    /// false, with nothing changed, if the rest do not determine them.
    bool estimate(const float* samples, const std::vector<int32_t>& labels);

    void compute(const float* samples, size_t steps, float* costs) const;

private:
    Complex mean(size_t row, const std::vector<Complex>& taps) const;
    bool fit(const float* samples, const std::vector<int32_t>& labels, bool weighted,
             std::vector<Complex>& taps, double& noise_var) const;
    void tabulate();

    Noise d_noise;
    std::vector<Complex> d_basis;
    size_t d_samples;
    double d_background;
    std::vector<Complex> d_taps;
    double d_noise_var = 1;
    CostTable d_table;
};

} // namespace gr::deeptrellis::trellis

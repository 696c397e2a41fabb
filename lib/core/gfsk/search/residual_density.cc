// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/search/residual_density.h"

#include "core/require.h"

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::gfsk {
namespace {

/// The mean squared slope of a table under its own density, in bins.
float mean_squared_slope(const float* costs, int bins)
{
    const float lowest = *std::min_element(costs, costs + bins);
    float mass = 0, sum = 0;
    for (int bin = 1; bin < bins; ++bin) {
        const float slope = costs[bin] - costs[bin - 1];
        const float ring = bin * std::exp(lowest - 0.5F * (costs[bin] + costs[bin - 1]));
        mass += ring;
        sum += ring * slope * slope;
    }
    return mass > 0 ? sum / mass : 0;
}

} // namespace

ResidualDensity::ResidualDensity(std::vector<float> costs, std::vector<float> bin_widths, int window_symbols,
                                 float amplitude)
    : costs_(std::move(costs)), bin_widths_(std::move(bin_widths)),
      bins_(bin_widths_.empty() ? 0 : static_cast<int>(costs_.size() / bin_widths_.size())),
      window_symbols_(window_symbols), amplitude_(amplitude)
{
    const auto positive = [](float value) { return value > 0 && std::isfinite(value); };
    require(bins_ >= 2 && costs_.size() == bins_ * bin_widths_.size(), "each window needs two or more costs");
    require(std::all_of(costs_.begin(), costs_.end(), [](float cost) { return std::abs(cost) < 1e6F; }),
            "the costs must be finite");
    require(window_symbols > 0 && positive(amplitude) &&
                std::all_of(bin_widths_.begin(), bin_widths_.end(), positive),
            "the window, the amplitude and the bin widths must be positive");
    for (size_t window = 0; window < bin_widths_.size(); ++window) {
        // A phase error moves the residual's magnitude by the amplitude times the sine of a uniform angle.
        const float lever = amplitude / bin_widths_[window];
        const float information = 0.5F * lever * lever * mean_squared_slope(&costs_[window * bins_], bins_);
        information_.push_back(std::clamp(information, 1e-6F, 1e6F));
    }
}

ResidualDensity::Table ResidualDensity::at(double symbol) const
{
    const size_t window = std::min(static_cast<size_t>(symbol / window_symbols_), bin_widths_.size() - 1);
    return {&costs_[window * bins_], bins_, 1 / bin_widths_[window], information_[window]};
}

} // namespace gr::deeptrellis::gfsk

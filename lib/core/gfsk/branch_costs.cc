#include "core/gfsk/branch_costs.h"

#include "core/dsp/kernels.h"
#include "core/require.h"

#include <algorithm>

namespace gr::deeptrellis::gfsk {
namespace {

SampleBuffer& correlation_scratch()
{
    thread_local SampleBuffer scratch;
    return scratch;
}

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

GaussianCosts::GaussianCosts(Samples block, const Waveforms& waveforms, const Waveforms::Weights& weights,
                             float amplitude, float cost_noise, float tracking_noise)
    : correlations_(correlation_scratch()), labels_(waveforms.labels()), columns_(waveforms.columns()),
      per_sample_(1.0F / waveforms.samples()), cost_scale_(2 * amplitude / cost_noise),
      score_scale_(2 * amplitude / tracking_noise),
      information_(score_scale_ * amplitude * waveforms.samples())
{
    const size_t steps = block.size / waveforms.samples();
    correlations_.resize(steps * columns_);
    dsp::correlate(block, steps, waveforms.samples(), weights.values.view(), columns_,
                   correlations_.re.data(), correlations_.im.data());
}

Fit LearnedCosts::fit(int label, Complex undo) const
{
    const float amplitude = density_.amplitude(), last = table_.bins - 1.0F;
    const Samples weights = weights_.values.view();
    Fit fit{};
    for (int i = 0; i < samples_.size; ++i) {
        const Complex aligned = samples_[i] * weights[i * waveforms_.columns() + label] * undo;
        const float magnitude = std::sqrt(power(aligned - amplitude)) + 1e-6F * amplitude;
        const float position = magnitude * table_.bins_per_unit - 0.5F;
        fit.level += aligned.real();
        if (!(position > 0 && position < last)) {
            fit.cost += table_.costs[position > 0 ? table_.bins - 1 : 0];
            continue;
        }
        const int bin = static_cast<int>(position);
        const float slope = table_.costs[bin + 1] - table_.costs[bin];
        const float score = slope * table_.bins_per_unit * amplitude * aligned.imag() / magnitude;
        fit.cost += table_.costs[bin] + (position - bin) * slope;
        fit.phase_score += score;
        fit.timing_score -= score * weights_.frequency[i * waveforms_.labels() + label];
    }
    fit.level /= samples_.size;
    return fit;
}

} // namespace gr::deeptrellis::gfsk

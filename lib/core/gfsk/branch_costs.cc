#include "core/gfsk/branch_costs.h"

#include "core/dsp/kernels.h"
#include "core/gfsk/survivor_kernel.h"

#include <cmath>

namespace gr::deeptrellis::gfsk {
namespace {

constexpr float kLearnedBeam = 25;

} // namespace

BranchCosts::BranchCosts(const Block& block, float amplitude, float cost_noise, float tracking_noise)
    : block_(block), steps_(static_cast<int>(block.samples.size) / block.waveforms.samples()),
      columns_(block.waveforms.columns()), cost_scale_(2 * amplitude / cost_noise),
      score_scale_(2 * amplitude / tracking_noise)
{
    phase_variance_ = 1 / (score_scale_ * amplitude * waveforms().samples());
    // One row more than a block can have, since the kernel loads whole vectors.
    thread_local SampleBuffer rows((kMaxBlockSteps + 1) * 2 * Waveforms::kMaxLabels);
    dsp::correlate(block.samples, steps_, waveforms().samples(), block.weights.values.view(), columns_,
                   rows.re.data(), rows.im.data());
    correlations_ = rows.view();
}

BranchCosts::BranchCosts(const Block& block, const ResidualDensity& density)
    : block_(block), steps_(static_cast<int>(block.samples.size) / block.waveforms.samples()),
      columns_(block.waveforms.columns()), density_(&density)
{
}

void BranchCosts::select_table()
{
    table_ = density_->at(block_.first_symbol + (step_ + 0.5) * waveforms().symbols());
    phase_variance_ = 1 / (table_.information * waveforms().samples());
    lowest_before_ = lowest_;
    lowest_ = kUnreachable;
}

void BranchCosts::add_learned(size_t count, const int32_t* labels, const float* undo_re, const float* undo_im,
                              float* costs, float* scores)
{
    for (size_t i = 0; i < count; ++i) {
        const bool near = costs[i] <= lowest_before_ + kLearnedBeam && costs[i] < kUnreachable / 2;
        // A dropped branch stays reachable, in case a forced bit ends all the others.
        const Fit fit = near ? learned_fit(labels[i], {undo_re[i], undo_im[i]}) : Fit{1e4F, 0, 0, 0};
        costs[i] += fit.cost;
        scores[i] = fit.phase_score;
        lowest_ = std::min(lowest_, costs[i]);
    }
}

BranchCosts::Fit BranchCosts::learned_fit(int label, Complex undo) const
{
    const float amplitude = density_->amplitude(), last = table_.bins - 1.0F;
    Fit fit{};
    for (int i = 0; i < waveforms().samples(); ++i) {
        const Complex sample = aligned(i, label, undo);
        const float magnitude = std::sqrt(power(sample - amplitude)) + 1e-6F * amplitude;
        const float position = magnitude * table_.bins_per_unit - 0.5F;
        fit.level += sample.real();
        if (!(position > 0 && position < last)) {
            fit.cost += table_.costs[position > 0 ? table_.bins - 1 : 0];
            continue;
        }
        const int bin = static_cast<int>(position);
        const float slope = table_.costs[bin + 1] - table_.costs[bin];
        const float score = slope * table_.bins_per_unit * amplitude * sample.imag() / magnitude;
        fit.cost += table_.costs[bin] + (position - bin) * slope;
        fit.phase_score += score;
        fit.timing_score -= score * block_.weights.frequency[i * waveforms().labels() + label];
    }
    fit.level /= waveforms().samples();
    return fit;
}

} // namespace gr::deeptrellis::gfsk

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/search/branch_costs.h"

#include "core/dsp/kernels.h"
#include "core/gfsk/search/survivor_kernel.h"

#include <cmath>

namespace gr::deeptrellis::gfsk {
namespace {

constexpr float kBeam = 25; // nats behind the best survivor

} // namespace

BranchCosts::BranchCosts(const Block& block, float amplitude, float cost_noise, float tracking_noise,
                         const EchoTable* echoes)
    : block_(block), steps_(static_cast<int>(block.samples.size) / block.waveforms.samples()),
      columns_(block.waveforms.columns()), amplitude_(amplitude), cost_scale_(2 * amplitude / cost_noise),
      score_scale_(2 * amplitude / tracking_noise), echoes_(echoes)
{
    phase_variance_ = 1 / (score_scale_ * amplitude * waveforms().samples());
    if (echoes) {
        thread_local std::vector<Complex> turned_back;
        turned_back.clear();
        const Complex turns[] = {phasor(kPi * echoes->index()), phasor(-kPi * echoes->index())};
        for (int label = 0; label < waveforms().labels(); ++label) {
            Complex back = phasor(echoes->index() * waveforms().mean_phases()[label]);
            for (int age = waveforms().symbols() - 1; age >= 0; --age) {
                turned_back.push_back(back);
                back *= turns[waveforms().sent(label) >> age & 1];
            }
        }
        turned_back_ = turned_back.data();
        return;
    }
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

void BranchCosts::select_singly()
{
    if (density_) {
        table_ = density_->at(block_.first_symbol + (step_ + 0.5) * waveforms().symbols());
        phase_variance_ = 1 / (table_.information * waveforms().samples());
    }
    lowest_before_ = lowest_;
    lowest_ = kUnreachable;
}

void BranchCosts::add_singly(size_t count, const int32_t* labels, const float* undo_re, const float* undo_im,
                             float* histories, float* costs, float* scores)
{
    for (size_t i = 0; i < count; ++i) {
        const bool near = costs[i] <= lowest_before_ + kBeam && costs[i] < kUnreachable / 2;
        // A dropped branch stays reachable, in case a forced bit ends all the others.
        const auto history = static_cast<unsigned>(histories[i]);
        const Complex undo(undo_re[i], undo_im[i]);
        const Fit fit = near ? echo_fit(labels[i], undo, history) : Fit{1e4F, 0, 0, 0};
        histories[i] = static_cast<float>((history << waveforms().symbols() | waveforms().sent(labels[i])) &
                                          EchoTable::kHistoryMask);
        costs[i] += fit.cost;
        scores[i] = fit.phase_score;
        lowest_ = std::min(lowest_, costs[i]);
    }
}

/// Visits each symbol of a step with its history, and its two samples as the echo table would have them.
template <typename Visit>
void BranchCosts::for_echo_symbols(int label, unsigned history, const Visit& visit) const
{
    const int symbols = waveforms().symbols();
    const unsigned all = history << symbols | waveforms().sent(label);
    const Samples samples = block_.samples.part(2L * step_ * symbols, 2L * symbols);
    for (int k = 0; k < symbols; ++k) {
        const Complex back = turned_back_[label * symbols + k];
        visit(all >> (symbols - 1 - k) & EchoTable::kHistoryMask,
              EchoTable::Pair{samples[2L * k] * back, samples[2L * k + 1] * back});
    }
}

BranchCosts::Fit BranchCosts::echo_fit(int label, Complex undo, unsigned history) const
{
    Complex sum;
    float energy = 0;
    for_echo_symbols(label, history, [&](unsigned symbols, const EchoTable::Pair& seen) {
        const EchoTable::Pair& mean = echoes_->mean(symbols);
        sum += seen[0] * std::conj(mean[0]) + seen[1] * std::conj(mean[1]);
        energy += power(mean[0]) + power(mean[1]);
    });
    sum *= undo;
    return {cost_scale_ * (0.5F * amplitude_ * energy - sum.real()), score_scale_ * sum.imag(), 0, 0};
}

BranchCosts::Evidence BranchCosts::echo_evidence(int label, Complex undo, unsigned history) const
{
    float excess = 0, lateness = 0, slopes = 0;
    for_echo_symbols(label, history, [&](unsigned symbols, const EchoTable::Pair& seen) {
        for (int i = 0; i < 2; ++i) {
            const Complex mean = echoes_->mean(symbols)[i], slope = echoes_->slope(symbols)[i];
            const Complex residual = seen[i] * undo - amplitude_ * mean;
            excess += (residual * std::conj(mean)).real();
            lateness -= (residual * std::conj(slope)).real();
            slopes += power(slope);
        }
    });
    return {amplitude_ + excess / waveforms().samples(), score_scale_ * lateness,
            score_scale_ * amplitude_ * slopes};
}

BranchCosts::Fit BranchCosts::density_fit(int label, Complex undo) const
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

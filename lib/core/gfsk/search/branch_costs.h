// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/gfsk/search/echoes.h"
#include "core/gfsk/search/residual_density.h"
#include "core/gfsk/search/waveforms.h"

namespace gr::deeptrellis::gfsk {

/// Scores the branches of one block of steps: for Gaussian noise, with or without echoes, or from a
/// density of the residual.
class BranchCosts {
public:
    struct Block {
        Samples samples;
        const Waveforms& waveforms;
        const Waveforms::Weights& weights;
        float frequency;     ///< taken out of the samples, from phase 0 at the block's start
        double first_symbol; ///< since the search began
    };

    /// The noises are variances of a sample. The tracker may trust the signal more than the costs do.
    BranchCosts(const Block& block, float amplitude, float cost_noise, float tracking_noise,
                const EchoTable* echoes);
    BranchCosts(const Block& block, const ResidualDensity& density);

    const Waveforms& waveforms() const { return block_.waveforms; }
    int steps() const { return steps_; }
    float frequency() const { return block_.frequency; }

    /// Whether a branch's cost follows from its label's correlation. If not, it comes from add_singly().
    bool is_correlation() const { return !density_ && !echoes_; }

    /// Makes the functions below speak of one step.
    void select(int step)
    {
        step_ = step;
        if (!is_correlation())
            select_singly();
    }

    /// Of the phase that the step measures, which is its score times this.
    float phase_variance() const { return phase_variance_; }

    /// Gaussian costs. With z a label's correlation, turned back by the expected phase, the cost is
    /// -cost_scale Re z and the score is score_scale Im z.
    Samples correlations() const
    {
        return correlations_.part(static_cast<int64_t>(step_) * columns_, columns_);
    }
    float cost_scale() const { return cost_scale_; }
    float score_scale() const { return score_scale_; }

    /// Costs from a density, for a kernel that works them out: the step's table, or none for other costs.
    const ResidualDensity::Table* density_table() const { return density_ ? &table_ : nullptr; }
    float density_amplitude() const { return density_->amplitude(); }
    Samples step_samples() const
    {
        return block_.samples.part(int64_t{step_} * waveforms().samples(), waveforms().samples());
    }
    Samples weights(int sample) const
    {
        return block_.weights.values.view().part(int64_t{sample} * columns_, columns_);
    }

    /// Costs through echoes. Adds the costs of some branches to their predecessors', and extends those
    /// survivors' histories of symbols. Branches far behind are not worked out.
    void add_singly(size_t count, const int32_t* labels, const float* undo_re, const float* undo_im,
                    float* histories, float* costs, float* scores);

    /// What a branch says of the signal. `undo` is the conjugate of the phase that it expected, and
    /// `history` the symbols before it.
    struct Evidence {
        float level;        ///< the amplitude along the branch's waveform
        float timing_score; ///< the log-likelihood's slope in lateness
        float timing_information;
        float quadrature = 0; ///< the amplitude across the waveform, for Gaussian costs without echoes
    };
    Evidence evidence(int label, Complex undo, unsigned history) const
    {
        if (echoes_)
            return echo_evidence(label, undo, history);
        const float information = block_.weights.mean_squares[label] / phase_variance_;
        if (density_) {
            const Fit fit = density_fit(label, undo);
            return {fit.level, fit.timing_score, information};
        }
        const Samples row = correlations();
        return {(row[label] * undo).real() / waveforms().samples(),
                -score_scale_ * (row[waveforms().labels() + label] * undo).imag(), information,
                (row[label] * undo).imag() / waveforms().samples()};
    }

    /// A sample of the step with the expected phase and the label's modulation removed.
    Complex aligned(int sample, int label, Complex undo) const
    {
        return block_.samples[step_ * waveforms().samples() + sample] *
               block_.weights.values.view()[sample * columns_ + label] * undo;
    }

private:
    struct Fit {
        float cost, phase_score, timing_score, level;
    };
    void select_singly();
    Fit density_fit(int label, Complex undo) const;

    template <typename Visit>
    void for_echo_symbols(int label, unsigned history, const Visit& visit) const;
    Fit echo_fit(int label, Complex undo, unsigned history) const;
    Evidence echo_evidence(int label, Complex undo, unsigned history) const;

    Block block_;
    int steps_, columns_, step_ = 0;
    float amplitude_ = 0, phase_variance_ = 0, cost_scale_ = 0, score_scale_ = 0;
    Samples correlations_;

    const EchoTable* echoes_ = nullptr;
    const Complex* turned_back_ =
        nullptr; ///< [label][symbol]: undoes the phase reached, less the step's mean

    const ResidualDensity* density_ = nullptr;
    ResidualDensity::Table table_{};
    float lowest_before_ = 0, lowest_ = 0;
};

} // namespace gr::deeptrellis::gfsk

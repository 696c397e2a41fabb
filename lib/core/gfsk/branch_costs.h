#pragma once

// The two ways in which the tracking search scores a branch: for Gaussian noise, and from a learned density.

#include "core/gfsk/waveforms.h"

#include <cmath>

namespace gr::deeptrellis::gfsk {

/// How well one branch fits at one phase. The scores are the log-likelihood's slopes in phase and in
/// lateness.
struct Fit {
    float cost, phase_score, timing_score;
    float level; ///< the amplitude seen along the branch's waveform
};

/// The density of what is left once the signal is taken away, as -ln p over the residual's magnitude.
/// Interference comes and goes, so there is one table for each window of time.
class ResidualDensity {
public:
    /// `costs` is [window][bin]. Bin i lies at (i + 1/2) times the window's bin width; the last one goes on
    /// for ever.
    ResidualDensity(std::vector<float> costs, std::vector<float> bin_widths, int window_symbols,
                    float amplitude);

    struct Table {
        const float* costs;
        int bins;
        float bins_per_unit;
        float information; ///< about the phase, in each sample
    };
    Table at(double symbol) const;
    float amplitude() const { return amplitude_; }

private:
    std::vector<float> costs_, bin_widths_, information_;
    int bins_, window_symbols_;
    float amplitude_;
};

class GaussianCosts {
public:
    /// `noise` is the variance of a sample. The tracker may trust the signal more than the costs do.
    GaussianCosts(Samples block, const Waveforms& waveforms, const Waveforms::Weights& weights,
                  float amplitude, float cost_noise, float tracking_noise);

    void select(int step, double /*symbol*/)
    {
        row_ = correlations_.view().part(static_cast<int64_t>(step) * columns_, columns_);
    }
    float information() const { return information_; }

    /// `undo` is the conjugate of the phase that the survivor expects.
    Fit fit(int label, Complex undo) const
    {
        const Complex match = row_[label] * undo;
        return {-cost_scale_ * match.real(), score_scale_ * match.imag(),
                -score_scale_ * (row_[labels_ + label] * undo).imag(), match.real() * per_sample_};
    }

private:
    SampleBuffer& correlations_;
    Samples row_;
    int labels_, columns_;
    float per_sample_, cost_scale_, score_scale_, information_;
};

class LearnedCosts {
public:
    LearnedCosts(Samples block, const Waveforms& waveforms, const Waveforms::Weights& weights,
                 const ResidualDensity& density)
        : block_(block), waveforms_(waveforms), weights_(weights), density_(density)
    {
    }

    void select(int step, double symbol)
    {
        samples_ = block_.part(static_cast<int64_t>(step) * waveforms_.samples(), waveforms_.samples());
        table_ = density_.at(symbol);
    }
    float information() const { return table_.information * waveforms_.samples(); }
    Fit fit(int label, Complex undo) const;

private:
    Samples block_, samples_;
    const Waveforms& waveforms_;
    const Waveforms::Weights& weights_;
    const ResidualDensity& density_;
    ResidualDensity::Table table_{};
};

} // namespace gr::deeptrellis::gfsk

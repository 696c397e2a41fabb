// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/gfsk/stream/phase_trellis.h"

#include <map>
#include <memory>

namespace gr::deeptrellis::gfsk {

/// What the demodulator knows of a transmitter before it receives it: the matched filters for each modulation
/// index and pulse shape, and how well noise alone fits them.
class SymbolModel {
public:
    /// A transmitter may be this share away from its nominal index.
    static constexpr double kIndexTolerance = 0.3;

    /// Above this index the two tones stand apart, and a symbol by itself tells nearly all.
    static constexpr double kWideIndex = 1.3;

    /// What was learned from a transmitter's own frames. Either part may be empty.
    struct Learned {
        /// An addition to the ideal phase: radians as [label][point], at the centres of equal parts of a
        /// symbol.
        std::vector<float> deviation;
        std::vector<float> priors; ///< for each label, ln of how much likelier than a coin its next bit is
    };

    SymbolModel(double bt, double index, int oversampling, const Learned& learned);

    /// How a small change of a parameter moves one label's phase.
    struct Sensitivity {
        float mean;
        std::vector<float> within; ///< for each sample, less the mean
    };

    struct Label {
        SampleBuffer weights; ///< this label's column of Filters::weights
        Sensitivity by_index, by_spread;
        float mean_frequency; ///< radians a symbol

        /// Means of the products of the time and the two `within`, in that order.
        float products[3][3];

        /// The early-late timing detector, as a share of the amplitude: its value on time, its slope in
        /// lateness, and that slope over its noise variance, in units of one correlation's.
        float detector_bias, detector_slope, detector_weight;
    };

    /// For one modulation index and one spread.
    struct Filters {
        SampleBuffer weights; ///< [sample][label]: the conjugate waveform, divided by its length
        Label labels[kLabels];
    };

    /// A multiple of 4.
    int oversampling() const { return oversampling_; }
    double index() const { return index_; }
    const std::vector<float>& priors() const { return priors_; }

    /// The standard deviation of the Gaussian filter's response, in symbols. It is 0 for plain FSK.
    /// A negative spread is the opposite of that smoothing: a synthesiser that overshoots.
    double spread() const { return spread_; }
    static double spread_of(double bt) { return 0.1325 / bt; }

    /// Samples by which the timing detector looks early and late.
    int detector_reach() const { return reach_; }

    /// 1, or less for an index so small that phases must be known that much more finely.
    double fineness() const { return fineness_; }

    /// The phase walks among which a tracker chooses, from coherent to noncoherent.
    const PerGuess& walks() const { return walks_; }

    /// `reversed` is for a signal that is conjugated and read backwards.
    std::shared_ptr<const Filters> filters(double index, double spread, bool reversed = false);

    void correlate(Samples block, const Filters& filters, Correlations& out) const;

    /// How well each guess fits a block: the amplitude that it explains, and the filters' mean output, in
    /// which noise outside the signal's band has no say.
    struct Scores {
        PerGuess explained{};
        float level = 1;
    };
    Scores score(const Correlations& block, const PhaseGuesses& guesses) const;

    /// The mean and the standard deviation of `explained` over `level` in white noise, for each of `walks`.
    struct NoiseScores {
        PerGuess mean, deviation;

        float significance(const Scores& scores, int guess, int walk) const
        {
            return (scores.explained[guess] / scores.level - mean[walk]) / deviation[walk];
        }
    };
    const NoiseScores& noise_scores(double index, double spread);

private:
    double learned_phase(int label, double time) const;
    Filters make_filters(double index, double spread, bool reversed) const;

    double index_, spread_, fineness_;
    int oversampling_, reach_;
    std::vector<float> deviation_, priors_;
    PerGuess walks_;
    std::map<std::tuple<long, long, bool>, std::shared_ptr<const Filters>> filters_;
    std::map<std::pair<long, long>, NoiseScores> noise_scores_;
};

} // namespace gr::deeptrellis::gfsk

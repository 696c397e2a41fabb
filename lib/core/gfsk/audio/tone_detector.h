// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/gfsk/audio/detector.h"

namespace gr::deeptrellis::gfsk {

/// Detects two audio tones whose levels, and the noise's at each, may differ widely.
///
/// It learns the waveform of each pattern of three symbols, the phase's turns between them and a filter that
/// whitens the noise. The phase trellis then decides, as coherently as the transmitter allows.
class ToneDetector : public AudioDetector {
public:
    /// The window has twice `points` samples a symbol. `points` is even.
    ToneDetector(double bt, double index, int points);

    std::vector<float> open_eye(const std::vector<Complex>& window) override;
    void cut(const std::vector<Complex>& window, const std::vector<ClockTick>& ticks) override;
    void improve(Decisions& decisions) override;
    bool fits_clipped_noise() const override { return false; }
    void describe(int block, Symbol& symbol) const override;

private:
    using Wave = std::vector<Complex>;

    /// What is learned for one block.
    struct Model {
        Wave filters[kLabels]; ///< whose correlation with a symbol is its log-likelihood
        PhaseGuesses guesses;
        Wave noise_filter, null_filter; ///< which whiten the noise, and the signal if it were noise
        float walk = 0;
        float carrier = 0, index = 0, snr = 0;
    };

    const Complex* symbol(int k) const { return &samples_[static_cast<size_t>(k) * length_]; }
    Complex correlate(int k, const Wave& filter) const;
    std::vector<Complex> find_phases(const std::vector<uint8_t>& labels,
                                     const std::vector<Complex>& matches) const;
    Model fit(const std::vector<double>& values, double support) const;
    void measure_tones(const Wave* waves, const Complex* turns, Model& model) const;
    void follow_fading(const std::vector<uint8_t>& labels);
    void decide(Decisions& decisions);
    double whitened_power(int k, const Wave& filter) const;

    float bt_, index_;
    int points_,
        length_; ///< samples of a symbol, without and with those that the noise filter needs before it
    Wave ideal_[kLabels];
    Wave samples_;                              ///< [symbol][length_]
    std::vector<std::vector<double>> products_; ///< of each block's samples, which decisions do not change
    std::vector<Model> models_;
    std::vector<float> fading_; ///< each block's amplitude over that of the model around it
};

} // namespace gr::deeptrellis::gfsk

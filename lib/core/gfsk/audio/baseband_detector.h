// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/gfsk/audio/detector.h"

namespace gr::deeptrellis::gfsk {

/// Detects the two levels that an FM discriminator gives, through whatever the receiver did to them.
///
/// Each sample is regressed on the samples before it, on the five nearest symbols and on a constant. That
/// learns the scale, the offset, the filters and the noise's spectrum at once, and leaves white errors, from
/// which the forward-backward algorithm decides. The errors are given heavy tails for the sake of FM's
/// clicks.
class BasebandDetector : public AudioDetector {
public:
    static constexpr int kOversampling = kEyeOversampling;

    /// The audio does not show the index or BT, so these are reported as given.
    BasebandDetector(double bt, double index) : bt_(static_cast<float>(bt)), index_(static_cast<float>(index))
    {
    }

    std::vector<float> open_eye(const std::vector<Complex>& window) override;
    void cut(const std::vector<Complex>& window, const std::vector<ClockTick>& ticks) override;
    void improve(Decisions& decisions) override;
    bool fits_clipped_noise() const override { return true; }
    void describe(int block, Symbol& symbol) const override;

    struct Fit;

private:
    struct Measurement {
        float offset, snr; ///< the offset as a share of the deviation
    };

    void fill_symbol_terms(const Decisions& decisions);
    std::vector<double> statistics(int block, double weight) const;

    float bt_, index_;
    std::vector<std::vector<double>> terms_; ///< of the regression, as [term][symbol]
    std::vector<double> variations_;         ///< each block's energy about its mean
    std::vector<Measurement> measurements_;  ///< of each block
};

} // namespace gr::deeptrellis::gfsk

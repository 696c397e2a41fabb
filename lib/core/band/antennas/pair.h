// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/band/antennas/covariance.h"
#include "core/dsp/tape.h"

namespace gr::deeptrellis::band {

/// What makes one stream of two: three taps for each antenna, a quarter of a symbol apart. The outer ones
/// follow an interferer's echoes across the band, which one weight leaves at about -18 dB.
struct Beam {
    using Weights = std::array<Complex, 2>;

    Weights centre{1, 0}, before{}, after{};

    /// Towards a direction, among antennas that have been given these gains.
    static Beam towards(const Direction& direction, const std::array<double, 2>& gains);

    Beam operator*(Complex factor) const;
};

/// The recent samples of two antennas, and the sums that are taken over them. Time is cut into cells of
/// about 16 symbols, where a symbol lasts the reciprocal of the signal's bandwidth.
class AntennaPair {
public:
    explicit AntennaPair(double samples_per_symbol);

    /// Append each antenna's samples here.
    dsp::Tape& input(size_t antenna) { return inputs_[antenna]; }

    /// Forgets all samples. The first cell begins at this index.
    void restart(int64_t index);
    void forget_before(int64_t index);

    int64_t cell_size() const { return cell_size_; }

    /// The end of the samples whose neighbours have all arrived.
    int64_t usable() const { return inputs_[1].end() - reach_; }
    int64_t reach() const { return reach_; }

    /// Of each of some cells. The result lasts until the next call.
    const std::vector<Moments>& measure(int64_t from, int64_t cells);

    /// The standard deviation of narrow over total power, in this many cells of noise.
    double narrow_deviation(int64_t cells) const;

    /// How much of a beam's `power` in a cell is noise or a wide signal, going by what lies beyond the
    /// filter. It is NaN where too little is sampled there to tell.
    double wide_part(const Beam& beam, int64_t from, int64_t cells, double power);

    struct Cancelled {
        Beam beam;
        double power, narrow; ///< of what is left, as in Moments
    };

    /// The beam `kept`, less as much of the beam `other` as leaves the least power. `load` is added to the
    /// other's power. With `may_fade`, what is left does not count a steady change of the two beams' ratio.
    Cancelled cancel(const Beam& kept, const Beam& other, int64_t from, int64_t cells, double load,
                     bool may_fade);

    /// Appends a beam's output.
    void render(const Beam& beam, int64_t from, int64_t until, dsp::Tape& out) const;

    /// Each antenna's gain for a signal, over the gain that it has in `output`, a beam's samples from the
    /// index `from` on. Those may have been cleaned of other signals.
    std::array<Complex, 2> gains_over(Samples output, int64_t from);

private:
    void filter(Samples in, int64_t count, SampleBuffer& out) const;
    Samples around(size_t antenna, int64_t from, int64_t count) const;

    int stride_, lag_, spacing_; ///< between filtered samples; within `narrow`, in those; between taps
    int64_t cell_size_, reach_;
    std::vector<float> taps_;
    double noise_gain_;   ///< the share of white noise that the filter passes
    double noise_narrow_; ///< what the filter makes narrow of white noise, over its power
    std::array<dsp::Tape, 2> inputs_{dsp::Tape(0, 0), dsp::Tape(0, 0)};
    std::vector<Moments> moments_;
    SampleBuffer mixed_;
    std::array<SampleBuffer, 5> filtered_;
};

} // namespace gr::deeptrellis::band

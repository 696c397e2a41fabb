// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// A Kalman filter over phase, frequency, frequency slope and modulation index, in Friedland's two-stage form.
// Only the index's part of the covariance depends on the data, so survivors share the rest, and each carries
// eight numbers (see survivor_kernel). Phases are in radians and time is in symbols.

#include <algorithm>

namespace gr::deeptrellis::gfsk {

/// A value for each of phase, frequency and slope: a state, a gain or a set of variances.
struct Motion {
    float phase = 0, frequency = 0, slope = 0;

    void advance(float time)
    {
        phase += time * (frequency + 0.5F * time * slope);
        frequency += time * slope;
    }
    void add(float amount, const Motion& direction)
    {
        phase += amount * direction.phase;
        frequency += amount * direction.frequency;
        slope += amount * direction.slope;
    }
};

struct Gain {
    Motion motion;
    float variance; ///< of the phase error, were the modulation index known
};

/// The part of the filter that all survivors share.
class SharedCovariance {
public:
    SharedCovariance(const Motion& start, const Motion& noise)
        : rows_{{start.phase, 0, 0}, {0, start.frequency, 0}, {0, 0, start.slope}}, noise_(noise)
    {
    }

    void advance(float time)
    {
        for (Motion& row : rows_)
            row.advance(time);
        rows_[0].add(time, rows_[1]);
        rows_[0].add(0.5F * time * time, rows_[2]);
        rows_[1].add(time, rows_[2]);
        const float elapsed = std::max(time, 0.0F);
        rows_[0].phase += elapsed * noise_.phase;
        rows_[1].frequency += elapsed * noise_.frequency;
        rows_[2].slope += elapsed * noise_.slope;
    }

    /// Takes in a phase measurement of that variance.
    Gain measure(float variance)
    {
        const Motion first = rows_[0];
        Gain gain{{}, first.phase + variance};
        gain.motion.add(1 / gain.variance, first);
        rows_[0].add(-gain.motion.phase, first);
        rows_[1].add(-gain.motion.frequency, first);
        rows_[2].add(-gain.motion.slope, first);
        // Rounding would otherwise make the matrix lose its symmetry over a long stream.
        rows_[1].phase = rows_[0].frequency;
        rows_[2].phase = rows_[0].slope;
        rows_[2].frequency = rows_[1].slope;
        return gain;
    }

private:
    Motion rows_[3];
    Motion noise_;
};

/// A Kalman filter over symbol timing and clock error, in symbols and symbols a symbol.
class TimingFilter {
public:
    TimingFilter(double timing_variance, double clock_variance, double clock_noise)
        : timing_(timing_variance), clock_(clock_variance), clock_noise_(clock_noise)
    {
    }

    struct Correction {
        double timing, clock;
    };

    /// Takes in `score`, the timing error times its information, over a stretch of that many symbols.
    Correction measure(double score, double information, double symbols)
    {
        const double shrink = 1 / (1 + timing_ * information);
        const Correction correction{timing_ * score * shrink, cross_ * score * shrink};
        clock_ += symbols * clock_noise_ - cross_ * cross_ * information * shrink;
        cross_ *= shrink;
        timing_ = timing_ * shrink + symbols * (2 * cross_ + symbols * clock_);
        cross_ += symbols * clock_;
        return correction;
    }

private:
    double timing_, cross_ = 0, clock_, clock_noise_;
};

} // namespace gr::deeptrellis::gfsk

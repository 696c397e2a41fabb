// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// The receiver's per-sample loops, dispatched at run time to the best SIMD target. Any count is allowed.

#include "core/dsp/complex.h"

namespace gr::deeptrellis::dsp {

/// even[i] = in[2i] and odd[i] = in[2i + 1].
void deinterleave(const float* in, size_t pairs, float* even, float* odd);

/// Scales each real and each imaginary part by a gain of its own. VOLK has this, but one of its kernels
/// leaves the thread flushing denormals to zero.
void multiply(const Complex* in, const float* gains, size_t count, Complex* out);

void interleave(Samples in, Complex* out);

/// Subtracts the offset, and then scales the samples at even and at odd indices.
void subtract(Complex* samples, size_t count, Complex offset, float even_gain, float odd_gain);

/// out[i] = sum over k of taps[k] in[stride i + k]. The stride is 1, 2 or 4, and divides tap_count.
void fir(const float* in, const float* taps, size_t tap_count, float* out, size_t count, int stride = 1);

/// out[i] = in[i] exp(j (phase + i step)). It may work in place. Accurate for a few thousand samples.
void rotate(Samples in, double phase, double step, float* re, float* im);

/// Pulls each sample towards zero by `radius`: out = in - radius in / |in|.
void shrink(Samples in, float radius, float* re, float* im);

struct Sums {
    Complex samples;
    float energy;
};
Sums sums(const Complex* in, size_t count);

/// The second of those alone.
float energy(const Complex* in, size_t count);

struct Envelope {
    float mean_magnitude, mean_power, peak_power;
    float typical_power; ///< the geometric mean, to within 6 %, which outliers hardly move

    /// 1 for a constant envelope, pi / 4 for Gaussian noise, less for impulses.
    float flatness() const { return mean_power > 0 ? mean_magnitude * mean_magnitude / mean_power : 0; }

    /// The power of whatever rides on a stronger signal of constant envelope.
    float ripple() const { return 2 * (1 - flatness()) * mean_power; }
};
Envelope envelope(Samples in);

/// The real parts of the autocorrelation, for a size that is a multiple of 16. It reads two samples further.
struct Colour {
    float lag0, lag1, lag2;
};
Colour colour(Samples in);

/// How the power varies. A second signal or an echo makes it vary slowly, and white noise from each sample to
/// the next. All but the mean are relative to the mean's square.
struct Ripple {
    static constexpr int kLongLag = 8;
    float mean_power, variance, at_next, at_long_lag; ///< the last two are covariances
};
/// Over all but the last kLongLag samples.
Ripple ripple(Samples in);

/// out[i] = |in[i] + ... + in[i + width - 1]|^2, for a size that is a multiple of 16. Returns the largest.
float run_powers(Samples in, int width, float* out);

enum class IntegerType { int8, uint8, int16 };

/// out[i] = (in[i] - zero) scale.
void widen(const void* in, IntegerType type, size_t count, float zero, float scale, float* out);

constexpr int kColumnGroup = 8;

/// For each of `steps` runs of `length` samples: out[step][column] = sum over i of in[i] weights[i][column].
/// `columns` is a multiple of kColumnGroup.
void correlate(Samples in, size_t steps, size_t length, Samples weights, size_t columns, float* re,
               float* im);

/// So few levels cost little in noise this strong, and the sum of 40 still fits a byte.
constexpr float kTurnScale = 3.2F;

/// The turn from in[i] to in[i + 2] as a phasor of magnitude kTurnScale, whatever the signal's level.
void phase_turns(Samples in, int8_t* re, int8_t* im);

/// Two sets of offsets, at most 40 in all, whose samples are added and subtracted.
struct SignPattern {
    std::vector<int> plus, minus;
};

/// Appends each position below `count` at which the signed sum's magnitude may exceed the threshold. The test
/// is an octagon, so it passes magnitudes down to 0.89 of it.
void match_signs(const int8_t* re, const int8_t* im, size_t count, const SignPattern& pattern,
                 int8_t threshold, std::vector<int>& positions);

} // namespace gr::deeptrellis::dsp

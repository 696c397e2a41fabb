#pragma once

#include "core/link/feedback_search.h"

namespace gr::deeptrellis::link {

/// A Kalman filter for a value that has a rate, both of which wander: a second-order loop that starts wide
/// and narrows by itself. All but the first two members are variances, for each symbol where they accrue.
struct Loop {
    double value = 0, rate = 0;
    double value_variance = 0, rate_variance = 0, covariance = 0;
    double value_wander = 0, rate_wander = 0, error_variance = 1;

    void advance();
    void correct(double error);
};

/// A fractionally spaced filter whose output for each symbol should be the search's target response.
struct Equalizer {
    Taps taps, slope_taps;    ///< The second gives the output's derivative, by symbol periods.
    size_t oversampling;      ///< Its samples for each symbol.
    int first;                ///< The symbol of its first tap, from the one that it is for.
    Complex offset;           ///< Taken off the output.
    float power, slope_power; ///< Of the two outputs.
};

/// For each symbol: the equaliser's outputs, and the loops' corrections under which they were made.
struct Track {
    Complex* outputs;
    Complex* slopes;
    double* phases; ///< radians
    double* delays; ///< symbol periods
};

struct FrameStart {
    double position, samples_per_symbol;
    double carrier; ///< radians a symbol, with an angle of 0 at the first
    const std::vector<uint8_t>& known;
};

/// Runs the search over `count` symbols of a recording, while its tentative decisions steer the carrier's
/// phase and the sampling clock. The loops rest for the first `settling` symbols.
void track(const Interpolator& recording, const FrameStart& start, const Equalizer& equalizer, Loop phase,
           Loop delay, size_t settling, size_t count, FeedbackSearch& search, const Track& result);

/// out[k] = the sum of taps[i] in[stride k + i].
void filter(const Complex* in, const Taps& taps, size_t stride, size_t count, Complex* out);

} // namespace gr::deeptrellis::link

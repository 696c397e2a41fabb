// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/polar/decoder.h"
#include "core/polar/window.h"

namespace gr::deeptrellis::polar {

/// What the decoder makes of an equaliser's output.
struct Decisions {
    std::vector<float> soft;     ///< that output as ln P(1)/P(0)
    std::vector<float> symbols;  ///< the decoder's estimates, -1 to 1, with 1 for a 1 bit
    std::vector<float> cautious; ///< the same, but smaller in frames that did not decode
    double amplitude = 0;        ///< of the signal in the output, taken as of unit power
    double decoded = 0;          ///< the share of frames that gave a codeword with a good CRC
};

/// How far an output is more correlated with its neighbours than equalised data would be; 0 to about 0.45.
///
/// The syndrome losses have false minima: a filter that smooths noise into long runs, or into alternating
/// signs, makes it look like the simplest codewords. This tells those from the true minimum.
double excess_colour(const float* output, size_t count);

/// The steps by which a filter is fitted to one window, with no knowledge of what was sent.
class Adaptation {
public:
    /// The decoder sees an output of unit power times this. It stands in for the paper's 2 / sigma^2, so the
    /// noise need not be known, and taps cannot lower the loss by growing or shrinking.
    static constexpr double soft_gain = 1.5;

    struct Candidate {
        Filter filter;
        double loss = 0;
    };
    using Pool = std::vector<Candidate>;

    /// words, the codewords sent, is read only by the cross-entropy loss.
    Adaptation(const Decoder& decoder, Loss loss, const Window& window, const uint8_t* words);

    /// Sets each candidate's mean loss over the first frames. Returns the gradients by the taps, if asked;
    /// otherwise the losses are for choosing, and include a penalty for colour.
    std::vector<Vector> evaluate(Pool& pool, Loss loss, size_t frames, bool gradients);

    /// Algorithm 2 on every candidate at once: gradient steps that shrink from first_step, taken in whitened
    /// coordinates and along the sphere of unit output power.
    void descend(Pool& pool, Loss loss, size_t frames, int steps, double first_step);

    /// The best filter from all starts, both signs, and all delays that put the strongest path within
    /// max_delay.
    /// Its first rounds judge by probe_frames frames.
    Filter search(int max_delay, size_t probe_frames);

    /// The filter or its negative, whichever passes the CRC.
    Filter with_right_sign(const Filter& filter);

    /// Follows the channel from a filter that is nearly right, moving its delay if another is better.
    Candidate refine(const Filter& filter, int steps);

    std::vector<float> output(const Filter& filter) const;
    Decisions decide(const std::vector<float>& output);

    /// A new output, with the interference of the decided neighbours taken away.
    std::vector<float> cancel(const Filter& filter, const Decisions& decisions) const;

    /// The cost so far, in decodings of one frame.
    size_t work() const { return d_work; }

private:
    void keep_best(Pool& pool, Loss loss, size_t frames, size_t count);
    void choose_signs(Pool& pool, size_t frames);
    Filter refit(const Filter& filter);
    Filter earliest_frame(Filter filter);

    const Decoder& d_decoder;
    Loss d_loss;
    const Window& d_window;
    const uint8_t* d_words;
    size_t d_length;
    size_t d_frames;
    size_t d_work = 0;
};

} // namespace gr::deeptrellis::polar

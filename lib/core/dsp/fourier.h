// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/dsp/complex.h"

#include <memory>

namespace gr::deeptrellis::dsp {

/// GNU Radio's FFT, unscaled, behind a header that is quick to compile.
class Fourier {
public:
    enum class Direction { forward, inverse };

    Fourier(int size, Direction direction);
    ~Fourier();
    Fourier(const Fourier&) = delete;
    Fourier& operator=(const Fourier&) = delete;

    /// This thread's transform of that size, planned on first use.
    static Fourier& of_thread(int size, Direction direction = Direction::forward);

    Complex* input() { return input_; }
    const Complex* execute();

    /// The same between two arrays of the caller's, each aligned to 16 bytes.
    void execute(const Complex* in, Complex* out);

private:
    struct Plan;
    std::unique_ptr<Plan> plan_;
    Complex* input_;
};

/// The strongest complex tone in a sequence.
struct Tone {
    double frequency; ///< radians a sample
    Complex sum;      ///< of the sequence with the tone's frequency removed about its middle
};

/// Searches up to `limit` radians a sample either way, on a grid of `size` points around the circle.
Tone strongest_tone(const std::vector<Complex>& values, int size, double limit);

} // namespace gr::deeptrellis::dsp

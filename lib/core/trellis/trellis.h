// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::deeptrellis::trellis {

/// A start or end state that is not known.
constexpr int any_state = -1;

/// Stands in for an infinite cost wherever costs are subtracted from each other.
constexpr float impossible = 1e30F;

/// A finite-state machine, as tables indexed by state * inputs + input.
class Trellis {
public:
    static constexpr int max_states = 1 << 16;
    static constexpr int max_inputs = 256;
    static constexpr int max_outputs = 1 << 18;
    static constexpr int max_branches = 1 << 18;
    static constexpr int max_fan_in = 4096;
    static constexpr int max_padded_branches = 1 << 20;

    Trellis(int inputs, int outputs, std::vector<int> next_state, std::vector<int> output);

    /// A rate 1/n code. A polynomial's bit (constraint_length - 1) taps the newest bit, which is also the
    /// state's top bit. The first polynomial gives the output symbol's top bit; a negative one inverts it.
    /// A feedback polynomial other than 0 makes the code recursive.
    static Trellis convolutional(const std::vector<int>& polynomials, int constraint_length,
                                 int feedback = 0);

    int states() const { return d_states; }
    int inputs() const { return d_inputs; }
    int outputs() const { return d_outputs; }
    int next_state(int state, int input) const { return d_next_state[state * d_inputs + input]; }
    int output(int state, int input) const { return d_output[state * d_inputs + input]; }

    /// The most branches that enter one state.
    int fan_in() const { return d_fan_in; }

    /// The fewest inputs that could select any state: the length of a shift register.
    int memory() const;

    /// Writes the output symbol of each step and returns the last state.
    int encode(const uint8_t* inputs, size_t steps, int start, int32_t* outputs) const;

    /// Throws unless the state exists or is any_state.
    void require_state(const char* name, int state) const;

    /// Throws unless both states are valid and some path of this length joins them.
    void require_path(int start, int end, size_t steps) const;

private:
    int d_states = 0;
    int d_inputs;
    int d_outputs;
    int d_fan_in = 0;
    std::vector<int> d_next_state;
    std::vector<int> d_output;
};

/// Copies one step's costs less their least, with infinities made finite, and returns what it took off.
/// A step that holds a NaN, or nothing possible, is erased: all its costs become 0.
float condition_step(const float* costs, size_t count, float* conditioned);

/// The number of bits that label an alphabet. Throws unless its size is a power of two above 1.
int bits_per_symbol(const char* name, int alphabet);

} // namespace gr::deeptrellis::trellis

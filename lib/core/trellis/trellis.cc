// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/trellis/trellis.h"

#include "core/require.h"

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::trellis {

Trellis::Trellis(int inputs, int outputs, std::vector<int> next_state, std::vector<int> output)
    : d_inputs(inputs), d_outputs(outputs), d_next_state(std::move(next_state)), d_output(std::move(output))
{
    const size_t branches = d_next_state.size();
    require(inputs >= 1 && inputs <= max_inputs, "a trellis has 1 to ", max_inputs, " inputs, not ", inputs);
    require(outputs >= 1 && outputs <= max_outputs, "a trellis has 1 to ", max_outputs, " outputs, not ",
            outputs);
    require(branches == d_output.size() && branches % inputs == 0,
            "next_state and output must each hold states x inputs entries, but hold ", branches, " and ",
            d_output.size(), " for ", inputs, " inputs");
    require(branches >= 1 && branches / inputs <= max_states, "a trellis has 1 to ", max_states,
            " states, not ", branches / inputs);
    require(branches <= max_branches, "a trellis has at most ", max_branches,
            " branches (states x inputs), not ", branches);
    d_states = static_cast<int>(branches) / inputs;

    std::vector<int> entering(d_states);
    for (size_t branch = 0; branch < branches; ++branch) {
        const int next = d_next_state[branch];
        require(next >= 0 && next < d_states, "next_state[", branch / inputs, ", ", branch % inputs, "] is ",
                next, ", outside 0 to ", d_states - 1);
        require(d_output[branch] >= 0 && d_output[branch] < outputs, "output[", branch / inputs, ", ",
                branch % inputs, "] is ", d_output[branch], ", outside 0 to ", outputs - 1);
        d_fan_in = std::max(d_fan_in, ++entering[next]);
    }
    const int allowed = std::min(max_fan_in, max_padded_branches / d_states);
    require(d_fan_in <= allowed, "at most ", allowed, " branches may enter one of ", d_states,
            " states, not ", d_fan_in);
}

Trellis Trellis::convolutional(const std::vector<int>& polynomials, int constraint_length, int feedback)
{
    require(!polynomials.empty() && polynomials.size() <= 16, "a code has 1 to 16 polynomials, not ",
            polynomials.size());
    require(constraint_length >= 1 && constraint_length <= 17, "the constraint length must be 1 to 17, not ",
            constraint_length);
    const int states = 1 << (constraint_length - 1);
    for (const int polynomial : polynomials)
        require(polynomial != 0 && polynomial > -2 * states && polynomial < 2 * states, "polynomial ",
                polynomial, " (decimal) must be non-zero and fit the constraint length of ",
                constraint_length, " bits");
    require(feedback == 0 || (feedback >= states && feedback < 2 * states), "the feedback polynomial ",
            feedback, " (decimal) must have exactly ", constraint_length, " bits");

    std::vector<int> next_state;
    std::vector<int> output;
    for (int state = 0; state < states; ++state) {
        for (int input = 0; input < 2; ++input) {
            const int cells = (input ^ __builtin_parity(state & feedback)) * states + state;
            int symbol = 0;
            for (const int polynomial : polynomials)
                symbol = 2 * symbol + (__builtin_parity(cells & std::abs(polynomial)) ^ (polynomial < 0));
            next_state.push_back(cells >> 1);
            output.push_back(symbol);
        }
    }
    return {2, 1 << polynomials.size(), std::move(next_state), std::move(output)};
}

int Trellis::memory() const
{
    int length = 0;
    for (int reach = 1; reach < d_states; reach *= std::max(d_inputs, 2))
        ++length;
    return length;
}

int Trellis::encode(const uint8_t* inputs, size_t steps, int start, int32_t* outputs) const
{
    require(start >= 0 && start < d_states, "start state ", start, " is outside 0 to ", d_states - 1);
    int state = start;
    for (size_t step = 0; step < steps; ++step) {
        const int input = inputs[step];
        require(input < d_inputs, "input symbol ", input, " is outside 0 to ", d_inputs - 1);
        outputs[step] = output(state, input);
        state = next_state(state, input);
    }
    return state;
}

void Trellis::require_state(const char* name, int state) const
{
    require(state >= any_state && state < d_states, name, " state ", state, " is outside 0 to ", d_states - 1,
            " (or -1 for unknown)");
}

void Trellis::require_path(int start, int end, size_t steps) const
{
    require_state("start", start);
    require_state("end", end);
    if (end == any_state)
        return;
    std::vector<uint8_t> reached(d_states, start == any_state);
    if (start != any_state)
        reached[start] = 1;
    // The reachable sets soon repeat. Brent's method finds the period, and whole periods are skipped.
    std::vector<uint8_t> landmark = reached;
    std::vector<uint8_t> next(d_states);
    size_t since_landmark = 0;
    size_t patience = 1;
    for (size_t left = steps; left > 0;) {
        std::fill(next.begin(), next.end(), 0);
        for (int state = 0; state < d_states; ++state)
            for (int input = 0; input < d_inputs; ++input)
                next[next_state(state, input)] |= reached[state];
        reached.swap(next);
        --left;
        ++since_landmark;
        if (reached == landmark) {
            left %= since_landmark;
        } else if (since_landmark == patience) {
            landmark = reached;
            since_landmark = 0;
            patience *= 2;
        }
    }
    require(reached[end] != 0, "no path of ", steps, " steps leads from start state ", start,
            " to end state ", end);
}

float condition_step(const float* costs, size_t count, float* conditioned)
{
    float least = impossible;
    bool erased = false;
    for (size_t symbol = 0; symbol < count; ++symbol) {
        least = std::min(least, costs[symbol]);
        erased |= std::isnan(costs[symbol]);
    }
    if (erased || least >= impossible) {
        std::fill_n(conditioned, count, 0.0F);
        return 0;
    }
    least = std::max(least, -impossible);
    for (size_t symbol = 0; symbol < count; ++symbol)
        conditioned[symbol] = std::min(std::max(costs[symbol], least) - least, impossible);
    return least;
}

int bits_per_symbol(const char* name, int alphabet)
{
    require(alphabet >= 2 && (alphabet & (alphabet - 1)) == 0, "the number of ", name,
            " must be a power of two above 1 to be read as bits, not ", alphabet);
    return __builtin_ctz(alphabet);
}

} // namespace gr::deeptrellis::trellis

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/trellis/viterbi.h"

#include "core/require.h"

#include <algorithm>
#include <cmath>
#include <cstring>

namespace gr::deeptrellis::trellis {
namespace {

/// Decisions are read eight bytes at a time.
constexpr size_t slack = sizeof(uint64_t);

/// Steps within which the survivors of up to 64 states have usually merged.
constexpr size_t merge_steps = 96;

/// Up to 64 states the load does not wait for the state, which halves the time of a step.
size_t branch_in_word(const uint8_t* row, size_t state)
{
    uint64_t word = 0;
    std::memcpy(&word, row, sizeof word);
    if constexpr (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__)
        word = __builtin_bswap64(word);
    return 2 * state + (word >> state & 1);
}

} // namespace

Viterbi::Viterbi(const Trellis& trellis) : d_acs(trellis), d_metrics(d_acs.padded_states)
{
    for (const Branch& branch : d_acs.branches)
        d_input_of.push_back(branch.input);
}

void Viterbi::decode(const float* costs, size_t steps, int start, int end, uint8_t* inputs)
{
    reset(start);
    advance(costs, steps);
    trace(end_state(end), 0, steps, inputs);
}

void Viterbi::reset(int start)
{
    std::fill(d_metrics.begin(), d_metrics.end(), start == any_state ? 0 : INFINITY);
    if (start != any_state)
        d_metrics[start] = 0;
    d_steps = 0;
    d_taken = 0;
}

void Viterbi::reset(const float* metrics)
{
    std::copy_n(metrics, d_acs.states, d_metrics.begin());
    d_steps = 0;
    d_taken = 0;
}

void Viterbi::require_room(size_t steps) const
{
    require(steps <= max_decision_bytes / d_acs.row_bytes, "a Viterbi frame on this trellis has at most ",
            max_decision_bytes / d_acs.row_bytes, " steps, not ", steps, ": search it as a stream");
}

uint8_t* Viterbi::rows_for(size_t steps)
{
    const size_t bytes = (d_steps + steps) * d_acs.row_bytes + slack;
    if (bytes > d_decisions.size()) {
        require_room(d_steps + steps);
        d_decisions.resize(bytes);
    }
    return &d_decisions[d_steps * d_acs.row_bytes];
}

void Viterbi::advance(const float* costs, size_t steps, float* history)
{
    d_taken += d_acs.advance(d_metrics.data(), costs, steps, rows_for(steps), history);
    d_steps += steps;
}

template <bool keep_inputs>
int Viterbi::walk(size_t state, size_t begin, size_t end, uint8_t* inputs) const
{
    const size_t row_bytes = d_acs.row_bytes;
    const size_t last_state = d_acs.states - 1;
    const size_t slots = d_acs.slots;
    const Branch* branches = d_acs.branches.data();
    const uint8_t* input_of = d_input_of.data();
    const auto follow = [&](auto branch_into, auto origin_of) {
        const uint8_t* row = d_decisions.data() + end * row_bytes;
        for (size_t left = end - begin; left-- > 0;) {
            row -= row_bytes;
            const size_t branch = branch_into(row);
            if constexpr (keep_inputs)
                inputs[left] = input_of[branch];
            state = origin_of(branch);
        }
    };
    const auto shifted = [&](size_t branch) { return branch & last_state; };
    const auto listed = [&](size_t branch) { return std::max(branches[branch].from, 0); };
    const auto in_word = [&](const uint8_t* row) { return branch_in_word(row, state); };
    const auto in_bytes = [&](const uint8_t* row) { return 2 * state + (row[state / 8] >> state % 8 & 1); };
    const auto in_slots = [&](const uint8_t* row) {
        uint16_t slot = 0;
        std::memcpy(&slot, row + 2 * state, sizeof slot);
        return slots * state + slot;
    };
    if (!d_acs.bit_decisions)
        follow(in_slots, listed);
    else if (!d_acs.shift_register)
        follow(in_word, listed);
    else if (d_acs.states <= 64)
        follow(in_word, shifted);
    else
        follow(in_bytes, shifted);
    return static_cast<int>(state);
}

template <size_t count>
void Viterbi::walk_together(Walk (&walks)[count], size_t steps) const
{
    const size_t row_bytes = d_acs.row_bytes;
    const size_t last_state = d_acs.states - 1;
    const uint8_t* input_of = d_input_of.data();
    // A local copy cannot alias the inputs, so it stays in registers.
    Walk own[count];
    std::copy_n(walks, count, own);
    for (size_t step = steps; step-- > 0;) {
#pragma GCC unroll 4
        for (Walk& walk : own) {
            const size_t branch = branch_in_word(walk.rows + step * row_bytes, walk.state);
            walk.inputs[step] = input_of[branch];
            walk.state = branch & last_state;
        }
    }
    std::copy_n(own, count, walks);
}

int Viterbi::trace(int state, size_t begin, size_t end, uint8_t* inputs) const
{
    if (!inputs)
        return walk<false>(state, begin, end, nullptr);
    if (end - begin < 4 * merge_steps || !walks_together())
        return walk<true>(state, begin, end, inputs);
    // Survivors merge, so the state halfway can be guessed and both halves followed at once.
    const size_t half = (end - begin) / 2;
    const size_t middle = begin + half;
    const int guess = walk<false>(0, middle, middle + merge_steps, nullptr);
    const int even_end = walk<true>(state, middle + half, end, inputs + 2 * half);
    const uint8_t* rows = &d_decisions[begin * d_acs.row_bytes];
    Walk halves[] = {{rows, static_cast<size_t>(guess), inputs},
                     {rows + half * d_acs.row_bytes, static_cast<size_t>(even_end), inputs + half}};
    walk_together(halves, half);
    const auto halfway = static_cast<int>(halves[1].state);
    return halfway == guess ? static_cast<int>(halves[0].state) : walk<true>(halfway, begin, middle, inputs);
}

void Viterbi::forget(size_t steps)
{
    d_steps -= steps;
    std::copy_n(d_decisions.data() + steps * d_acs.row_bytes, d_steps * d_acs.row_bytes, d_decisions.data());
}

int Viterbi::best_state() const
{
    const float* first = d_metrics.data();
    const float* last = first + d_acs.states;
    const float* best = d_steps > 0 ? std::find(first, last, 0.0F) : last;
    return static_cast<int>((best != last ? best : std::min_element(first, last)) - first);
}

int Viterbi::end_state(int wanted) const
{
    return wanted != any_state && std::isfinite(d_metrics[wanted]) ? wanted : best_state();
}

size_t default_depth(const Trellis& trellis) { return std::max(32, 16 * trellis.memory()); }

ViterbiStream::ViterbiStream(const Trellis& trellis, int depth, bool traceback) : d_search(trellis)
{
    require(depth >= 0 && depth <= max_depth, "depth must be 1 to ", max_depth,
            " steps, or 0 to have one picked, not ", depth);
    require(traceback || depth == 0, "depth has no meaning without traceback: leave it at 0");
    d_depth = !traceback ? trellis.memory() : depth > 0 ? depth : default_depth(trellis);
    d_hop = traceback ? 3 * d_depth : 1;
    d_search.require_room(d_depth + d_hop);
    reset(any_state);
}

void ViterbiStream::reset(int start)
{
    d_search.reset(start);
    d_waiting.clear();
}

void ViterbiStream::push(const float* costs, size_t steps, std::vector<uint8_t>& inputs)
{
    const size_t outputs = d_search.layout().outputs;
    while (steps > 0) {
        // The search moves a whole hop at a time, so that even its rounding does not depend on the calls.
        const size_t due = d_depth + d_hop - d_search.steps();
        const size_t taken = std::min(steps, due - d_waiting.size() / outputs);
        const float* source = costs;
        costs += taken * outputs;
        steps -= taken;
        if (taken < due) {
            d_waiting.insert(d_waiting.end(), source, costs);
            if (d_waiting.size() < due * outputs)
                return;
            source = d_waiting.data();
        }
        d_search.advance(source, due);
        d_waiting.clear();
        inputs.resize(inputs.size() + d_hop);
        const int state = d_search.trace(d_search.best_state(), d_hop, d_hop + d_depth, nullptr);
        d_search.trace(state, 0, d_hop, &inputs[inputs.size() - d_hop]);
        d_search.forget(d_hop);
    }
}

void ViterbiStream::finish(int end, std::vector<uint8_t>& inputs)
{
    d_search.advance(d_waiting.data(), d_waiting.size() / d_search.layout().outputs);
    d_waiting.clear();
    const size_t held = d_search.steps();
    inputs.resize(inputs.size() + held);
    d_search.trace(d_search.end_state(end), 0, held, inputs.data() + inputs.size() - held);
    d_search.forget(held);
}

} // namespace gr::deeptrellis::trellis

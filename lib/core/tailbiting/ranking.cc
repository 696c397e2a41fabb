// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/tailbiting/ranking.h"

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::tailbiting {
namespace {

/// Costs this close, relative to their size, are the same up to rounding.
constexpr double tolerance = 1e-5;

} // namespace

Ranking::Ranking(const Code& code)
    : d_steps(code.word_bits()), d_search(code.trellis()), d_list(d_search.layout()), d_bounds(code.states()),
      d_first(d_steps), d_histories(code.states())
{
}

void Ranking::begin(const float* costs, size_t size, int state)
{
    d_costs = costs;
    d_size = size;
    d_given = d_opened = 0;
    d_runs = 0;
    d_skip_first = false;
    d_list.begin(costs, d_steps, size);
    if (state != trellis::any_state) {
        std::fill(d_bounds.begin(), d_bounds.end(), INFINITY);
        open(state);
    }
}

bool Ranking::next(uint8_t* word)
{
    if (d_given++ >= d_size)
        return false;
    if (d_runs == 0) {
        d_search.reset(trellis::any_state);
        d_search.advance(d_costs, d_steps);
        ++d_runs;
        // If the best of all paths bites its tail, it is the best word.
        const int end = d_search.best_state();
        if (d_search.trace(end, 0, d_steps, word) == end) {
            std::copy_n(word, d_steps, d_first.begin());
            d_skip_first = true;
            return true;
        }
    }
    if (d_opened == 0)
        bound_states();
    if (!draw(word))
        return false;
    if (!d_skip_first || !std::equal(d_first.begin(), d_first.end(), word))
        return true;
    d_skip_first = false;
    return draw(word);
}

void Ranking::bound_states()
{
    for (size_t state = 0; state < d_bounds.size(); ++state)
        d_bounds[state] = d_search.path_cost(static_cast<int>(state));
    d_search.advance(d_costs, d_steps);
    ++d_runs;
    for (size_t state = 0; state < d_bounds.size(); ++state) {
        const double twice = d_search.path_cost(static_cast<int>(state)) * (1 - tolerance / 10);
        d_bounds[state] = std::max(d_bounds[state], twice - d_bounds[state]);
    }
    // The state halfway along the best path has been heard from both sides, and is the best guess.
    open(d_search.trace(d_search.best_state(), d_steps, 2 * d_steps, nullptr));
}

void Ranking::open(int state)
{
    float* history = trellis::room_for(d_histories[d_opened++], d_steps * d_search.history_width());
    d_search.reset(state);
    d_search.advance(d_costs, d_steps, history);
    ++d_runs;
    d_list.add_end(history, state, d_search.path_cost(state));
    d_bounds[state] = INFINITY;
    d_least_bound = *std::min_element(d_bounds.begin(), d_bounds.end());
}

bool Ranking::draw(uint8_t* word)
{
    while (d_least_bound < d_list.next_cost() * (1 - tolerance))
        open(static_cast<int>(std::find(d_bounds.begin(), d_bounds.end(), d_least_bound) - d_bounds.begin()));
    if (!std::isfinite(d_list.next_cost()))
        return false;
    d_list.next(word);
    return true;
}

} // namespace gr::deeptrellis::tailbiting

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/trellis/path_list.h"

#include "core/require.h"

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::trellis {

PathList::PathList(const Acs& layout)
    : d_branches(layout.branches), d_slots(layout.slots), d_outputs(layout.outputs),
      d_width(layout.padded_states)
{
}

void PathList::require_room(int size, size_t steps)
{
    require(size >= 1 && size <= max_size, "list_size must be 1 to ", max_size, ", not ", size);
    require(steps <= max_entries / size, "list_size x steps must be at most ", max_entries, ", not ", size,
            " x ", steps);
}

void PathList::begin(const float* costs, size_t steps, size_t size)
{
    d_costs = costs;
    d_steps = steps;
    d_size = size;
    d_taken = 0;
    d_cutoff = INFINITY;
    d_detours_due = false;
    d_heap.clear();
    confine_detours(0, static_cast<int>(steps));
}

void PathList::confine_detours(int first, int end)
{
    d_first_detour = first;
    d_detour_end = end;
}

void PathList::add_end(const float* history, int state, double cost)
{
    offer({cost, history, -1, static_cast<int>(d_steps), state});
}

float PathList::cost_by(const float* history, size_t step, size_t branch) const
{
    const Branch& taken = d_branches[branch];
    return history[step * d_width + taken.from] + d_costs[step * d_outputs + taken.output];
}

void PathList::offer(const Candidate& candidate)
{
    if (!(candidate.cost < d_cutoff))
        return;
    d_heap.push_back(candidate);
    std::push_heap(d_heap.begin(), d_heap.end());
    // Only as many candidates as the list has places left can ever be taken.
    const size_t places = d_size - d_taken;
    if (d_heap.size() < 2 * places + 64)
        return;
    const auto first_dropped = d_heap.begin() + static_cast<ptrdiff_t>(places);
    std::nth_element(d_heap.begin(), first_dropped, d_heap.end(),
                     [](const Candidate& a, const Candidate& b) { return a.cost < b.cost; });
    d_cutoff = first_dropped->cost;
    d_heap.erase(first_dropped, d_heap.end());
    std::make_heap(d_heap.begin(), d_heap.end());
}

void PathList::offer_detours()
{
    const int parent = static_cast<int>(d_taken) - 1;
    const int* path = d_paths.data() + parent * d_steps;
    for (int step = d_first_detour; step < std::min(d_last.step, d_detour_end); ++step) {
        const size_t survivor = path[step];
        const size_t first = d_slots == 2 ? survivor & ~size_t{1} : survivor / d_slots * d_slots;
        const float best = cost_by(d_last.history, step, survivor);
        for (size_t branch = first; branch < first + d_slots; ++branch) {
            const bool spare = branch > first && d_branches[branch].from == d_branches[first].from &&
                               d_branches[branch].input == d_branches[first].input;
            if (branch == survivor || spare)
                continue;
            const float extra = cost_by(d_last.history, step, branch) - best;
            if (extra < impossible / 2)
                offer({d_last.cost + extra, d_last.history, parent, step, static_cast<int>(branch)});
        }
    }
}

double PathList::next_cost()
{
    if (d_taken == d_size)
        return INFINITY;
    // Put off until now, since most callers stop at the first path.
    if (d_detours_due)
        offer_detours();
    d_detours_due = false;
    return d_heap.empty() ? INFINITY : d_heap.front().cost;
}

void PathList::next(uint8_t* inputs)
{
    std::pop_heap(d_heap.begin(), d_heap.end());
    d_last = d_heap.back();
    d_heap.pop_back();
    int* path = room_for(d_paths, (d_taken + 1) * d_steps) + d_taken * d_steps;
    int state = d_last.branch;
    if (d_last.parent >= 0) {
        const int* parent = d_paths.data() + d_last.parent * d_steps;
        std::copy(parent + d_last.step, parent + d_steps, path + d_last.step);
        path[d_last.step] = d_last.branch;
        state = d_branches[d_last.branch].from;
    }
    for (int step = d_last.step; step-- > 0;) {
        const size_t first = state * d_slots;
        size_t survivor = first;
        float best = cost_by(d_last.history, step, first);
        for (size_t branch = first + 1; branch < first + d_slots; ++branch) {
            const float cost = cost_by(d_last.history, step, branch);
            survivor += (branch - survivor) * (cost < best);
            best = std::min(best, cost);
        }
        path[step] = static_cast<int>(survivor);
        state = d_branches[survivor].from;
    }
    for (size_t step = 0; step < d_steps; ++step)
        inputs[step] = d_branches[path[step]].input;
    ++d_taken;
    d_detours_due = true;
}

ListViterbi::ListViterbi(const Trellis& trellis) : d_search(trellis), d_list(d_search.layout()) {}

PathList& ListViterbi::search(const float* costs, size_t steps, int start, int end, int size)
{
    const Acs& layout = d_search.layout();
    PathList::require_room(size, steps);
    require(steps <= max_history / layout.padded_states, "a list search on this trellis has at most ",
            max_history / layout.padded_states, " steps, not ", steps);
    float* conditioned = room_for(d_costs, steps * layout.outputs);
    double taken = 0;
    for (size_t at = 0; at < steps * layout.outputs; at += layout.outputs)
        taken += condition_step(costs + at, layout.outputs, conditioned + at);
    float* history = room_for(d_history, steps * layout.padded_states);
    d_search.reset(start);
    d_search.advance(conditioned, steps, history);
    d_list.begin(conditioned, steps, size);
    for (int state = 0; state < static_cast<int>(layout.states); ++state)
        if ((end == any_state || state == end) && d_search.path_cost(state) < impossible / 2)
            d_list.add_end(history, state, taken + d_search.path_cost(state));
    return d_list;
}

} // namespace gr::deeptrellis::trellis

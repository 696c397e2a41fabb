// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/trellis/bcjr.h"

#include "core/require.h"
#include "core/trellis/viterbi.h"

#include <algorithm>

namespace gr::deeptrellis::trellis {
namespace {

using Term = Bcjr::Groups::Term;

/// Shorter segments would spend longer merging than they save.
constexpr size_t min_segment_steps = 32;
/// A batch is cut to about this many floats, to stay in the second-level cache, unless its segments would
/// become shorter than the next constant.
constexpr size_t cached_floats = size_t{1} << 17;
constexpr size_t ample_segment_steps = 200;

Bcjr::Groups flatten(const std::vector<std::vector<Term>>& lists, uint32_t lanes)
{
    Bcjr::Groups groups;
    for (const auto& list : lists) {
        for (const Term& term : list)
            groups.terms.push_back({term.a * lanes, term.b * lanes, term.c * lanes});
        groups.first.push_back(groups.terms.size());
        groups.all_pairs &= list.size() == 2;
    }
    return groups;
}

bool shifts_inputs_in(const Trellis& trellis)
{
    bool shifts = trellis.inputs() == 2 && trellis.states() % 4 == 0;
    for (int branch = 0; shifts && branch < 2 * trellis.states(); ++branch)
        shifts = trellis.next_state(branch % trellis.states(), branch / trellis.states()) == branch / 2;
    return shifts;
}

size_t width_of(const Trellis& trellis, Report report)
{
    switch (report) {
    case Report::inputs:
        return trellis.inputs();
    case Report::outputs:
        return trellis.outputs();
    case Report::input_bits:
        return bits_per_symbol("inputs", trellis.inputs());
    case Report::output_bits:
        return bits_per_symbol("outputs", trellis.outputs());
    default:
        return trellis.inputs() + trellis.outputs();
    }
}

} // namespace

Bcjr::Bcjr(const Trellis& trellis, const BcjrOptions& options, std::optional<CostTable> table)
    : d_width(width_of(trellis, options.report))
{
    d_work.options = options;
    d_work.states = trellis.states();
    d_work.inputs = trellis.inputs();
    d_work.outputs = trellis.outputs();
    d_work.width = d_width;
    d_work.observed = table ? table->values : d_work.outputs;
    d_work.table = std::move(table);
    d_kernel = choose_bcjr_kernel(d_work);

    std::vector<std::vector<Term>> forward(d_work.states), backward(d_work.states);
    std::vector<std::vector<Term>> by_input(d_work.inputs), by_output(d_work.outputs);
    for (uint32_t from = 0; from < d_work.states; ++from) {
        for (uint32_t input = 0; input < d_work.inputs; ++input) {
            const uint32_t to = trellis.next_state(from, input);
            const uint32_t output = trellis.output(from, input);
            forward[to].push_back({from, output, input});
            backward[from].push_back({to, output, input});
            by_input[input].push_back({from, to, output});
            by_output[output].push_back({from, to, input});
        }
    }
    if (shifts_inputs_in(trellis))
        for (const auto& terms : backward)
            for (const Term& term : terms)
                d_work.register_costs.push_back(term.b * d_work.lanes);
    d_work.forward = flatten(forward, d_work.lanes);
    d_work.backward = flatten(backward, d_work.lanes);
    d_work.by_input = flatten(by_input, d_work.lanes);
    d_work.by_output = flatten(by_output, d_work.lanes);
}

size_t Bcjr::floats_per_step() const { return d_work.states + d_work.inputs + d_work.outputs + d_width; }

void Bcjr::require_room(size_t steps) const
{
    require(steps <= max_scratch / floats_per_step(), "a BCJR frame on this trellis has at most ",
            max_scratch / floats_per_step(), " steps, not ", steps, ": search it in windows");
}

void Bcjr::pin(int state, std::vector<float>& metrics) const
{
    metrics.assign(d_work.states, state == any_state ? 0 : impossible);
    if (state != any_state)
        metrics[state] = 0;
}

void Bcjr::run(const float* costs, const float* priors, size_t frames, size_t steps, int start, int end,
               float* results)
{
    pin(start, d_work.start);
    pin(end, d_work.end);
    run_batches(costs, priors, frames, steps, results);
}

void Bcjr::resume(const float* costs, const float* priors, size_t steps, int end, float* results,
                  std::vector<float>& metrics, size_t keep)
{
    d_work.start = metrics;
    pin(end, d_work.end);
    run_batches(costs, priors, 1, steps, results);
    const size_t lane = keep / d_work.segment_steps;
    const size_t step = keep % d_work.segment_steps;
    for (size_t state = 0; state < d_work.states; ++state)
        metrics[state] = d_work.alphas[(step * d_work.states + state) * d_work.lanes + lane];
}

void Bcjr::run_batches(const float* costs, const float* priors, size_t frames, size_t steps, float* results)
{
    require_room(steps);
    const size_t lanes = d_work.lanes;
    for (size_t frame = 0; frame < frames && steps > 0;) {
        size_t segments = 1;
        while (segments < lanes && steps >= 2 * segments * min_segment_steps) {
            const size_t floats = steps / segments * lanes * floats_per_step();
            const bool lanes_idle = (frames - frame) * segments * 4 <= lanes * 3;
            const bool uncached = floats > cached_floats && steps >= 2 * segments * ample_segment_steps;
            if (!lanes_idle && !(uncached && d_work.merges) && floats <= max_scratch / 16)
                break;
            segments *= 2;
        }
        const size_t count = std::min(frames - frame, lanes / segments);
        const size_t done = frame * steps;
        d_kernel(d_work, {costs + done * d_work.observed, priors ? priors + done * d_work.inputs : nullptr,
                          results + done * d_width, count, steps, segments});
        frame += count;
    }
}

BcjrStream::BcjrStream(const Trellis& trellis, const BcjrOptions& options, int window, int depth)
    : d_search(trellis, options), d_inputs(trellis.inputs()), d_outputs(trellis.outputs())
{
    require(window >= 0 && window <= max_steps && depth >= 0 && depth <= max_steps,
            "window and depth must be 1 to ", max_steps, " steps, or 0 to have them picked, not ", window,
            " and ", depth);
    d_depth = depth > 0 ? depth : 2 * default_depth(trellis);
    d_window = window > 0 ? window : 2048;
    d_search.require_room(d_window + d_depth);
    reset(any_state);
}

void BcjrStream::reset(int start)
{
    d_search.pin(start, d_metrics);
    d_costs.clear();
    d_priors.clear();
}

void BcjrStream::push(const float* costs, const float* priors, size_t steps, std::vector<float>& results)
{
    for (size_t step = 0; step < steps;) {
        const size_t due = d_window + d_depth - d_costs.size() / d_outputs;
        const size_t taken = std::min(steps - step, due);
        d_costs.insert(d_costs.end(), costs + step * d_outputs, costs + (step + taken) * d_outputs);
        if (priors)
            d_priors.insert(d_priors.end(), priors + step * d_inputs, priors + (step + taken) * d_inputs);
        step += taken;
        if (taken == due)
            release(d_window, any_state, results);
    }
}

void BcjrStream::finish(int end, std::vector<float>& results)
{
    if (!d_costs.empty())
        release(d_costs.size() / d_outputs, end, results);
}

void BcjrStream::release(size_t steps, int end, std::vector<float>& results)
{
    const size_t held = d_costs.size() / d_outputs;
    const size_t before = results.size();
    results.resize(before + held * width());
    d_search.resume(d_costs.data(), d_priors.empty() ? nullptr : d_priors.data(), held, end, &results[before],
                    d_metrics, std::min(steps, held - 1));
    results.resize(before + steps * width());
    d_costs.erase(d_costs.begin(), d_costs.begin() + static_cast<ptrdiff_t>(steps * d_outputs));
    if (!d_priors.empty())
        d_priors.erase(d_priors.begin(), d_priors.begin() + static_cast<ptrdiff_t>(steps * d_inputs));
}

} // namespace gr::deeptrellis::trellis

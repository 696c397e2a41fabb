// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/tailbiting/experts.h"

#include "core/require.h"

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::tailbiting {
namespace {

// The authors' constants. Their branch metric is plus or minus each soft bit: twice our costs.
constexpr float head_start = 20;
constexpr float metric_limit = 50;

// Louder frames are scaled down and clipped, so that the limit on metrics does not flatten them. True soft
// bits at the SNRs of training pass unchanged.
constexpr float max_median = 4;
constexpr float max_soft = 25;

trellis::Trellis with_a_cost_for_each_branch(const trellis::Trellis& code)
{
    std::vector<int> next_state;
    std::vector<int> output;
    for (int state = 0; state < code.states(); ++state) {
        for (int input = 0; input < 2; ++input) {
            next_state.push_back(code.next_state(state, input));
            output.push_back(input * code.states() + state);
        }
    }
    return {2, 2 * code.states(), next_state, output};
}

} // namespace

Experts::Experts(const Code& code, int count, const std::vector<float>& weights)
    : d_count(count), d_steps(code.word_bits()), d_rate(code.rate()),
      d_step_size((1 + d_rate) * 2 * code.states()), d_trained(!weights.empty()),
      d_weights(d_trained ? weights : std::vector<float>(d_step_size, 1)),
      d_bit_costs(static_cast<int>(d_rate)), d_outer(code.trellis()),
      d_middle(with_a_cost_for_each_branch(code.trellis())), d_soft(code.coded_bits()),
      d_costs(d_steps << d_rate), d_metrics(code.states()), d_start(code.states()),
      d_branch_costs(2 * code.states()), d_sizes(code.coded_bits())
{
    const int states = code.trellis().states();
    require(count >= 1 && states % count == 0, "the number of experts must divide the ", states,
            " states, but is ", count);
    require(!d_trained || weights.size() == count * d_steps * d_step_size, "these ", count, " experts take ",
            count * d_steps * d_step_size, " weights, not ", weights.size());
    require(std::all_of(weights.begin(), weights.end(), [](float weight) { return std::abs(weight) < 1e3F; }),
            "weights must be finite, and under 1000");
    for (int number = 0; number < states; ++number)
        d_states.push_back(code.from_authors(number));
    for (size_t at = 0; at < d_weights.size(); ++at) {
        const int branch = static_cast<int>(at % (2 * code.states()));
        const size_t term = at % d_step_size / (2 * code.states());
        if (term > 0 && code.trellis().output(branch % states, branch / states) >> (d_rate - term) & 1)
            d_weights[at] = -d_weights[at];
    }
}

void Experts::hear(const float* soft)
{
    std::transform(soft, soft + d_sizes.size(), d_sizes.begin(), [](float value) { return std::abs(value); });
    const auto heard = std::remove(d_sizes.begin(), d_sizes.end(), 0.0F);
    const auto median = d_sizes.begin() + (heard - d_sizes.begin()) / 2;
    std::nth_element(d_sizes.begin(), median, heard);
    const float scale = max_median / std::max(*median, max_median);
    for (size_t at = 0; at < d_soft.size(); ++at)
        d_soft[at] = std::clamp(soft[at] * scale, -max_soft, max_soft);
    d_bit_costs.compute(d_soft.data(), d_steps, d_costs.data());
}

void Experts::centre(const float* metrics, float scale)
{
    // States are a power of two from 2 up. Several partial sums let the compiler use vectors.
    const size_t states = d_metrics.size();
    float sums[8] = {};
    for (size_t first = 0; first + 8 <= states; first += 8)
        for (size_t lane = 0; lane < 8; ++lane)
            sums[lane] += metrics[first + lane];
    float sum = 0;
    for (size_t lane = 0; lane < std::min<size_t>(states, 8); ++lane)
        sum += states < 8 ? metrics[lane] : sums[lane];
    const float mean = sum / static_cast<float>(states);
    for (size_t state = 0; state < states; ++state)
        d_metrics[state] = std::min(std::max(scale * (metrics[state] - mean), -metric_limit), metric_limit);
}

void Experts::weighted_step(const float* weights, const float* soft)
{
    // The search adds each cost to its own metric, so the cost is the weighted sum less that metric.
    const size_t states = d_metrics.size();
    const float* unweighted = d_middle.metrics();
    float* costs = d_branch_costs.data();
    for (size_t first = 0; first < 2 * states; first += states)
        for (size_t state = 0; state < states; ++state)
            costs[first + state] = weights[first + state] * d_metrics[state] - unweighted[state];
    for (size_t bit = 0; bit < d_rate; ++bit) {
        weights += 2 * states;
        const float value = soft[bit];
        for (size_t branch = 0; branch < 2 * states; ++branch)
            costs[branch] += weights[branch] * value;
    }
    d_middle.advance(costs, 1);
    centre(d_middle.metrics(), 1);
}

void Experts::run(int expert, uint8_t* word)
{
    std::fill(d_start.begin(), d_start.end(), head_start / 2);
    d_start[home(expert)] = 0;
    d_outer.reset(d_start.data());
    d_outer.advance(d_costs.data(), d_steps);

    centre(d_outer.metrics(), 2);
    d_middle.reset(trellis::any_state);
    for (size_t step = 0; step < d_steps; ++step)
        weighted_step(&d_weights[d_trained ? (expert * d_steps + step) * d_step_size : 0],
                      &d_soft[step * d_rate]);

    std::transform(d_metrics.begin(), d_metrics.end(), d_start.begin(),
                   [](float metric) { return metric / 2; });
    d_outer.reset(d_start.data());
    d_outer.advance(d_costs.data(), d_steps);
    trace_from(d_outer.trace(home(expert), 0, d_steps, nullptr), word);
}

} // namespace gr::deeptrellis::tailbiting

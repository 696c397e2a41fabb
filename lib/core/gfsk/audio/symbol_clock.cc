// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/audio/symbol_clock.h"

#include "core/gfsk/audio/windows.h"

#include <array>
#include <numeric>

namespace gr::deeptrellis::gfsk {
namespace {

// Over a step of that many symbols, neighbouring rates part by one phase.
constexpr int kStep = 16, kPhases = 32, kMostRate = 23, kRates = 2 * kMostRate + 1;
constexpr double kRateStep = 1.0 / (kStep * kPhases);

// In nats. The gain makes a line's strength the log-likelihood of a signal near the weakest that is of use.
constexpr float kLineGain = 1.4F, kPhaseCost = 1, kRateCost = 3, kJumpCost = 12;

/// Most clocks are good, and a short burst needs that assumed.
float cost_of_rate(int rate) { return std::min(1.5F * static_cast<float>(std::abs(rate - kMostRate)), 5.0F); }

using Scores = std::array<std::array<float, kPhases>, kRates>;
using Lines = std::array<Complex, kRates>;

/// Each symbol's part of the line, as a share of the energy of the changes around it.
std::vector<Complex> symbol_lines(const std::vector<float>& eye)
{
    constexpr int kHalf = kEyeOversampling / 2;
    constexpr float kLoudest = 8; // more is a click
    std::vector<float> energy(eye.size());
    for (size_t i = kHalf; i + kHalf < eye.size(); ++i)
        energy[i] = (eye[i + kHalf] - eye[i - kHalf]) * (eye[i + kHalf] - eye[i - kHalf]);
    // Loud noise beside a burst must not drown its first symbols, so the quieter side counts for more.
    constexpr float kReach = 12 * kEyeOversampling;
    std::vector<float> usual = energy, later = energy;
    fade(usual.begin(), usual.end(), kReach);
    fade(later.rbegin(), later.rend(), kReach);
    for (size_t i = 0; i < usual.size(); ++i)
        usual[i] = std::min((usual[i] + later[i]) / 2, 1.3F * std::min(usual[i], later[i]));
    std::vector<Complex> lines(eye.size() / kEyeOversampling);
    for (size_t k = 0; k < lines.size(); ++k) {
        const auto share = [&](size_t i) {
            i += k * kEyeOversampling;
            return std::min(energy[i] / (usual[i] + 1e-30F), kLoudest) / kEyeOversampling;
        };
        lines[k] = {share(0) - share(2), share(3) - share(1)};
    }
    return lines;
}

/// Each step's line at each rate, with the phase that it has at the step's centre.
std::vector<Lines> step_lines(const std::vector<Complex>& lines)
{
    static const auto turns = [] {
        std::array<Lines, kStep> table;
        for (int k = 0; k < kStep; ++k)
            for (int rate = 0; rate < kRates; ++rate)
                table[k][rate] =
                    phasor(-2 * kPi * (rate - kMostRate) * kRateStep * (k + 0.375 - 0.5 * kStep));
        return table;
    }();
    std::vector<Lines> steps(lines.size() / kStep);
    for (size_t k = 0; k < steps.size() * kStep; ++k)
        for (int rate = 0; rate < kRates; ++rate)
            steps[k / kStep][rate] += lines[k] * turns[k % kStep][rate];
    return steps;
}

struct ClockState {
    int rate, phase; ///< the phase runs on past kPhases
    bool is_new;
};

int wrapped(int phase) { return phase & (kPhases - 1); }

ClockState best_state(const Scores& scores)
{
    ClockState best{kMostRate, 0, false};
    for (int rate = 0; rate < kRates; ++rate)
        for (int phase = 0; phase < kPhases; ++phase)
            if (scores[rate][phase] > scores[best.rate][best.phase])
                best = {rate, phase, false};
    return best;
}

/// The best score of any path to each state of each step, and the best of each step.
std::vector<Scores> score_paths(const std::vector<Lines>& steps, std::vector<float>& bests)
{
    std::array<float, kPhases> cosines, sines;
    for (int phase = 0; phase < kPhases; ++phase) {
        const Complex turn = kLineGain * phasor(2 * kPi * phase / kPhases);
        cosines[phase] = turn.real();
        sines[phase] = turn.imag();
    }
    std::vector<Scores> scores(steps.size() + 1);
    bests.assign(1, 0);
    for (auto& row : scores[0])
        row.fill(-kJumpCost * 2);
    for (size_t step = 0; step < steps.size(); ++step) {
        const Scores& before = scores[step];
        std::array<float, kPhases> best;
        best.fill(-1e30F);
        for (int rate = 0; rate < kRates; ++rate) {
            const auto &slower = before[std::max(rate - 1, 0)],
                       &faster = before[std::min(rate + 1, kRates - 1)];
            float twice[3 * kPhases];
            for (int phase = 0; phase < kPhases; ++phase)
                twice[phase] = twice[phase + kPhases] = twice[phase + 2 * kPhases] =
                    std::max(before[rate][phase], std::max(slower[phase], faster[phase]) - kRateCost);
            const float* from = twice + wrapped(kMostRate - rate - 1) + 1;
            const float fresh = bests.back() - kJumpCost - cost_of_rate(rate);
            const Complex line = steps[step][rate];
            for (int phase = 0; phase < kPhases; ++phase) {
                const float moved = std::max(from[phase - 1], from[phase + 1]) - kPhaseCost;
                const float score = std::max(std::max(from[phase], moved), fresh) +
                                    line.real() * cosines[phase] + line.imag() * sines[phase];
                scores[step + 1][rate][phase] = score;
                best[phase] = std::max(best[phase], score);
            }
        }
        bests.push_back(*std::max_element(best.begin(), best.end()));
    }
    return scores;
}

std::vector<ClockState> best_path(const std::vector<Lines>& steps)
{
    std::vector<float> bests;
    const std::vector<Scores> scores = score_paths(steps, bests);
    std::vector<ClockState> path(steps.size());
    path.back() = best_state(scores.back());
    for (size_t step = steps.size() - 1; step > 0; --step) {
        ClockState &now = path[step], &before = path[step - 1];
        float best = bests[step] - kJumpCost - cost_of_rate(now.rate);
        now.is_new = true;
        for (int rate = std::max(now.rate - 1, 0); rate <= std::min(now.rate + 1, kRates - 1); ++rate) {
            for (int move = -1; move <= 1; ++move) {
                const int phase = now.phase - (now.rate - kMostRate) + move;
                const float score = scores[step][rate][wrapped(phase)] - (rate != now.rate ? kRateCost : 0) -
                                    (move != 0 ? kPhaseCost : 0);
                if (score > best) {
                    best = score;
                    before = {rate, phase, false};
                    now.is_new = false;
                }
            }
        }
        if (now.is_new)
            before = best_state(scores[step]);
    }
    return path;
}

/// How open the eye is over some steps.
float opening_along(const std::vector<ClockState>& path, const std::vector<float>& eye, size_t first,
                    size_t last)
{
    std::vector<float> levels;
    for (size_t step = first; step < last; ++step) {
        const double period = 1 / (1 + (path[step].rate - kMostRate) * kRateStep);
        const double centre = (static_cast<double>(step) + 0.5) * kStep -
                              static_cast<double>(wrapped(path[step].phase)) / kPhases;
        for (int k = -kStep / 2; k < kStep / 2; ++k)
            levels.push_back(value_at(eye, (centre + (k + 0.5) * period) * kEyeOversampling));
    }
    const float mean =
        std::accumulate(levels.begin(), levels.end(), 0.0F) / static_cast<float>(levels.size());
    for (float& level : levels)
        level -= mean;
    return opening(levels.data(), levels.size());
}

/// A burst's first and last symbols share a step with noise, so its clock is given a step more. Where two
/// bursts meet, the end of the first matters more than the preamble of the second.
void widen_bursts(std::vector<ClockState>& path, const std::vector<float>& eye)
{
    constexpr size_t kSide = 3;
    constexpr float kOpen = 0.8F;
    const auto extend_back = [&](size_t step) {
        path[step - 1] = {path[step].rate, path[step].phase - path[step].rate + kMostRate, true};
        path[step].is_new = false;
    };
    for (size_t step = kSide; step + kSide <= path.size(); ++step) {
        if (!path[step].is_new)
            continue;
        if (opening_along(path, eye, step - 2, step) >
            std::min(opening_along(path, eye, step, step + kSide) + 0.02F, kOpen)) {
            path[step] = {path[step - 1].rate, path[step - 1].phase + path[step - 1].rate - kMostRate, false};
            path[++step].is_new = true;
            continue;
        }
        extend_back(step);
        if (opening_along(path, eye, step - 1, step) > kOpen)
            extend_back(step - 1);
    }
}

/// The clock at a step's centre, free of the grid. The phase is in symbols.
struct ClockPoint {
    double phase, rate;
    float line;
};

/// How far each step's phase is to be believed: hardly at all between bursts, where the path wanders.
std::vector<float> step_weights(const std::vector<ClockState>& path, const std::vector<Lines>& steps)
{
    std::vector<float> lines;
    for (size_t step = 0; step < path.size(); ++step)
        lines.push_back(
            (steps[step][path[step].rate] * phasor(-2 * kPi * path[step].phase / kPhases)).real() / kStep);
    lines = smoothed(lines, 1);
    for (float& line : lines)
        line = std::pow(std::max(line / 0.25F, 0.25F), 3.0F);
    return lines;
}

ClockPoint refine(const std::vector<ClockState>& path, const std::vector<Lines>& steps,
                  const std::vector<float>& weights, int centre)
{
    constexpr int kReach = 8;
    // Across a short gap the path may slide to another burst's clock, and that is not to be averaged in.
    const auto belongs = [&](int step) {
        const int drift =
            path[step].phase - path[centre].phase - (step - centre) * (path[centre].rate - kMostRate);
        return 2 * std::abs(drift) <= 4 + std::abs(step - centre);
    };
    int first = centre, last = centre;
    while (first > std::max(centre - kReach, 0) && !path[first].is_new && belongs(first - 1))
        --first;
    while (last < std::min(centre + kReach, static_cast<int>(path.size()) - 1) && !path[last + 1].is_new &&
           belongs(last + 1))
        ++last;
    // A straight line through the path, which leans to the path's own rate where that is short.
    const auto weight = [&](int step) { return (kReach + 1.0 - std::abs(step - centre)) * weights[step]; };
    double total = 0, time = 0, phase = 0;
    for (int step = first; step <= last; ++step) {
        total += weight(step);
        time += weight(step) * step;
        phase += weight(step) * path[step].phase;
    }
    time /= total;
    phase /= total;
    double spread = total, slope = spread * (path[centre].rate - kMostRate);
    for (int step = first; step <= last; ++step) {
        spread += weight(step) * (step - time) * (step - time);
        slope += weight(step) * (step - time) * (path[step].phase - phase);
    }
    slope /= spread;
    const auto fitted = [&](int step) { return (phase + slope * (step - time)) / kPhases; };
    const auto line = [&](int step) {
        return steps[step][path[step].rate] * phasor(-2 * kPi * fitted(step));
    };
    Complex sum;
    for (int step = first; step <= last; ++step)
        sum += static_cast<float>(weight(step)) * line(step);
    return {fitted(centre) +
                std::atan2(sum.imag(), std::max<double>(sum.real(), 0.05 * kStep * total)) / (2 * kPi),
            slope * kRateStep, line(centre).real() / kStep};
}

} // namespace

std::vector<ClockTick> recover_clock(const std::vector<float>& eye)
{
    const std::vector<Lines> steps = step_lines(symbol_lines(eye));
    std::vector<ClockState> path = best_path(steps);
    widen_bursts(path, eye);
    const std::vector<float> weights = step_weights(path, steps);
    std::vector<ClockTick> ticks;
    double start = 0;
    for (int step = 0; step < static_cast<int>(path.size()); ++step) {
        const ClockPoint clock = refine(path, steps, weights, step);
        const double period = 1 / (1 + clock.rate), centre = (step + 0.5) * kStep;
        start -= period * std::remainder(start + clock.phase + clock.rate * (start - centre), 1.0);
        for (bool is_new = path[step].is_new; start < (step + 1) * kStep; start += period, is_new = false)
            ticks.push_back({start, static_cast<float>(clock.rate), clock.line, is_new});
    }
    return ticks;
}

} // namespace gr::deeptrellis::gfsk

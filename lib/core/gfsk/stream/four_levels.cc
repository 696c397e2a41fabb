// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/stream/four_levels.h"

#include <cmath>
#include <numeric>
#include <utility>

namespace gr::deeptrellis::gfsk {
namespace {

constexpr size_t kFewestJudged = 96, kMostJudged = 256; // symbols

/// Each value less the mean of those whose signs, from two before to one after, are the same. That takes out
/// whatever a filter makes of two levels.
std::vector<float> pattern_errors(const std::vector<float>& values, const std::vector<float>& signs)
{
    const auto pattern = [&](size_t k) {
        return 8 * (signs[k - 2] > 0) + 4 * (signs[k - 1] > 0) + 2 * (signs[k] > 0) + (signs[k + 1] > 0);
    };
    float sums[16] = {}, counts[16] = {};
    for (size_t k = 2; k + 1 < values.size(); ++k) {
        sums[pattern(k)] += values[k];
        ++counts[pattern(k)];
    }
    std::vector<float> errors;
    for (size_t k = 2; k + 1 < values.size(); ++k)
        errors.push_back(values[k] - sums[pattern(k)] / counts[pattern(k)]);
    return errors;
}

float mean_product(const std::vector<float>& one, const std::vector<float>& other, int lag = 0)
{
    return std::inner_product(one.begin() + lag, one.end(), other.begin(), 0.0F) /
           static_cast<float>(one.size() - lag);
}

enum class Levels { two, unclear, four };

/// Four even levels are the sum of two signs, one half as large as the other.
Levels count_levels(std::vector<float> values, const std::vector<float>& decisions)
{
    const auto count = static_cast<float>(values.size());
    const float mean = std::accumulate(values.begin(), values.end(), 0.0F) / count;
    float step = 0;
    for (float& value : values)
        step += std::abs(value -= mean) / count;
    const std::vector<float> errors = pattern_errors(values, values),
                             left = pattern_errors(values, decisions);
    const float variance = mean_product(errors, errors);
    if (!(variance > 0.1F * step * step))
        return Levels::two;
    if (mean_product(left, left) < 0.7F * variance)
        return Levels::unclear;
    std::vector<float> fine;
    fine.reserve(errors.size());
    for (const float error : errors)
        fine.push_back(error > 0 ? 1 : -1);
    const float fine_step = mean_product(errors, fine), share = fine_step / step;
    const float spill = mean_product(errors, fine, 1) + mean_product(fine, errors, 1);
    // Splitting Gaussian noise in two leaves 0.36 of its variance, and this is 4.5 standard deviations less.
    const float most_left = 0.36F - 1.9F / std::sqrt(count);
    // The fine sign of data is random, and that of a drifting offset is not.
    const bool is_four = variance - fine_step * fine_step < most_left * variance && share > 0.36F &&
                         share < 0.7F && std::abs(spill) < 1.2F * fine_step;
    return is_four ? Levels::four : Levels::unclear;
}

} // namespace

void FourLevelWatch::judge(const std::vector<Symbol>& symbols, size_t first, const Frequency& frequency)
{
    size_t last = first;
    while (last < std::min(first + kMostJudged, symbols.size()) && symbols[last].lock != 0)
        ++last;
    // Four levels may hold a lock only now and then.
    if (last - first < kFewestJudged)
        last = std::min(first + kMostJudged, symbols.size());
    if (last - first < kFewestJudged)
        return;
    // A binary model may have found the wrong timing in four levels.
    for (const double late : {0.0, 0.25, -0.25, 0.5}) {
        std::vector<float> values, decisions;
        for (size_t k = first; k < last; ++k) {
            values.push_back(frequency(symbols[k], late));
            decisions.push_back(symbols[k].soft);
        }
        if (const Levels levels = count_levels(values, decisions); levels != Levels::unclear) {
            has_four_ = levels == Levels::four;
            return;
        }
    }
}

void FourLevelWatch::check(std::vector<Symbol>& symbols, size_t first, size_t last,
                           const Frequency& frequency)
{
    for (size_t k = first; k < last; ++k) {
        // Noise hides the levels now and then, so a verdict stands until the signal ends or clearly has two.
        unlocked_ = symbols[k].lock == 0 ? std::min(unlocked_ + 1, kBlock) : 0;
        has_four_ = has_four_ && unlocked_ < kBlock;
        if (symbols[k].lock == 0)
            continue;
        if (std::exchange(lock_, symbols[k].lock) != symbols[k].lock)
            age_ = due_ = 0;
        if (age_++ == due_) {
            judge(symbols, k, frequency);
            // A preamble may use only two levels, so the start is watched closely.
            due_ += (has_four_ || age_ < 4 * kMostJudged ? 1 : 16) * kMostJudged;
        }
        symbols[k].has_four_levels = has_four_;
        symbols[k].lock = has_four_ ? 0 : lock_;
    }
}

} // namespace gr::deeptrellis::gfsk

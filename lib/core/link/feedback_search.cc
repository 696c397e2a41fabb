// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/link/feedback_search.h"

#include "core/require.h"

#include <algorithm>
#include <cstring>

namespace gr::deeptrellis::link {
namespace {

constexpr size_t kGroupValues = 256;
constexpr float kBarred = 1e20F;

size_t bits_for(size_t points)
{
    require(points >= 2 && points <= kGroupValues, "a constellation has 2 to 256 points");
    size_t bits = 1;
    while (size_t{1} << bits < points)
        ++bits;
    return bits;
}

// Four inputs at a time, which suits QPSK, and which every processor has without a dispatch at each step.
constexpr size_t kLanes = 4;
using Floats [[gnu::vector_size(16)]] = float;
using Words [[gnu::vector_size(16)]] = uint32_t;
/// A metric's lowest bits name the state that it came from, so that one minimum carries both.
constexpr uint32_t kOriginBits = 63;

template <typename To, typename From>
To bits_of(const From& value)
{
    To result;
    std::memcpy(&result, &value, sizeof result);
    return result;
}

Floats load(const float* from)
{
    Floats values;
    std::memcpy(&values, from, sizeof values);
    return values;
}

} // namespace

size_t FeedbackSearch::depth(size_t points) { return 64 / bits_for(points); }

FeedbackSearch::FeedbackSearch(std::vector<Complex> points, const std::vector<Complex>& target, int memory,
                               float bias)
    : points_(std::move(points)), bits_(bits_for(points_.size())), depth_(64 / bits_),
      group_bits_(8 / bits_ * bits_)
{
    require(!target.empty() && target.size() <= depth_, "a target has 1 to ", depth_, " taps");
    require(memory >= 1 && bias >= 0, "the memory must be 1 or more, and the bias 0 or more");
    size_t states = 1;
    for (int tap = 1; tap < memory; ++tap) {
        states *= points_.size();
        require(states * points_.size() <= kMaxBranches, "the limit is ", kMaxBranches, " branches");
    }
    float most = 0;
    for (const Complex point : points_)
        most = std::max(most, energy(point));
    for (size_t input = 0; input < points_.size() + kLanes; ++input) {
        const Complex point = points_[input % points_.size()];
        reals_.push_back(point.real());
        imaginaries_.push_back(point.imag());
        penalties_.push_back(bias * (most - energy(point)));
    }

    const size_t each = group_bits_ / bits_;
    tails_.resize(std::max<size_t>((target.size() + each - 2) / each, 1) * kGroupValues);
    retarget(target);
    metrics_.resize(states + kLanes);
    next_metrics_.resize(states + kLanes);
    survivors_.resize(states);
    next_survivors_.resize(states);
    rests_.resize(states);
}

void FeedbackSearch::retarget(const Samples& target)
{
    const size_t digits = size_t{1} << bits_;
    for (size_t table = 0, tap = 1; table < tails_.size(); table += kGroupValues) {
        // Each tap makes the table longer by a digit.
        Complex* sums = &tails_[table];
        sums[0] = 0;
        size_t filled = 1;
        for (; filled * digits <= kGroupValues; filled *= digits, ++tap) {
            for (size_t digit = digits; digit-- > 0;) {
                const Complex term =
                    tap < target.size() && digit < points_.size() ? target[tap] * points_[digit] : 0;
                for (size_t value = 0; value < filled; ++value)
                    sums[digit * filled + value] = sums[value] + term;
            }
        }
        for (size_t value = filled; value < kGroupValues; ++value)
            sums[value] = sums[value - filled];
    }
}

Complex FeedbackSearch::tail(uint64_t earlier) const
{
    Complex sum;
    // Each table repeats over the bits that belong to the next group.
    for (size_t table = 0; table < tails_.size(); table += kGroupValues, earlier >>= group_bits_)
        sum += tails_[table + earlier % kGroupValues];
    return sum;
}

void FeedbackSearch::step(Complex sample, int known, float weight)
{
    if (steps_++ >= depth_)
        decided_.push_back(symbol(depth_ - 1));
    const size_t states = survivors_.size(), inputs = points_.size();
    // The usual trellises get loops of known length, which run twice as fast.
    if (states == 16 && inputs == 4 && weight == 1)
        return extend<16, 4, false>(sample, known, weight);
    if (states == 16 && inputs == 4)
        return extend<16, 4>(sample, known, weight);
    if (states == 16 && inputs == 2)
        return extend<16, 2>(sample, known, weight);
    if (states > 1)
        return extend<0, 0>(sample, known, weight);
    rests_[0] = sample - tail(survivors_[0]);
    const auto metric = [&](size_t input) {
        return weight * energy(rests_[0] - points_[input]) + penalties_[input];
    };
    size_t best = 0;
    for (size_t input = 1; input < points_.size(); ++input)
        best = metric(input) < metric(best) ? input : best;
    survivors_[0] = survivors_[0] << bits_ | (known == kUnknown ? best : known % points_.size());
}

template <size_t kStates, size_t kInputs, bool kWeighs>
void FeedbackSearch::extend(Complex sample, int known, float weight)
{
    // A state's lowest digit is its newest symbol, and those that merge differ only in their highest.
    const size_t states = kStates > 0 ? kStates : survivors_.size(),
                 inputs = kInputs > 0 ? kInputs : points_.size();
    const size_t groups = states / inputs, bits = kInputs > 0 ? kInputs / 2 : bits_;
    const uint64_t* survivors = survivors_.data();
    const Complex* table = tails_.data();
    Complex* rests = rests_.data();
    for (size_t state = 0; state < states; ++state)
        rests[state] = sample - table[survivors[state] % kGroupValues];
    for (size_t shift = group_bits_; (table += kGroupValues) < tails_.data() + tails_.size();
         shift += group_bits_) {
        for (size_t state = 0; state < states; ++state)
            rests[state] -= table[(survivors[state] >> shift) % kGroupValues];
    }
    const float* metrics = metrics_.data();
    float* next_metrics = next_metrics_.data();
    for (size_t group = 0; group < groups; ++group) {
        for (size_t input = 0; input < inputs; input += kLanes) {
            const Floats reals = load(&reals_[input]), imaginaries = load(&imaginaries_[input]);
            const Floats penalties = load(&penalties_[input]) - least_;
            Floats winners = Floats{} + 3e38F;
            Words origin{};
            for (size_t state = group; state < states; state += groups, origin += 1) {
                const Floats across = reals - rests[state].real(), up = imaginaries - rests[state].imag();
                const Floats sums =
                    (across * across + up * up) * (kWeighs ? weight : 1.0F) + (penalties + metrics[state]);
                const auto keys = bits_of<Floats>((bits_of<Words>(sums) & ~kOriginBits) | origin);
                winners = keys < winners ? keys : winners;
            }
            std::memcpy(next_metrics + group * inputs + input, &winners, sizeof winners);
        }
    }
    if (known != kUnknown) {
        for (size_t first = 0; first < states; first += inputs) {
            for (size_t input = 0; input < inputs; ++input)
                next_metrics[first + input] =
                    static_cast<int>(input) == known ? next_metrics[first + input] : kBarred;
        }
    }
    uint64_t* next_survivors = next_survivors_.data();
    // As whole numbers, metrics sort as they should, but for any that rounding has left just under zero.
    int64_t best = INT64_MAX;
    for (size_t group = 0, next = 0; group < groups; ++group) {
        for (size_t input = 0; input < inputs; ++input, ++next) {
            const auto key = bits_of<int32_t>(next_metrics[next]);
            const size_t origin =
                kInputs > 0 ? key & (kInputs - 1) : std::min<size_t>(key & kOriginBits, inputs - 1);
            next_survivors[next] = survivors[origin * groups + group] << bits | input;
            best = std::min(best, int64_t{key} * 65536 + static_cast<int64_t>(next));
        }
    }
    best_ = best & 0xFFFF;
    least_ = next_metrics[best_];
    metrics_.swap(next_metrics_);
    survivors_.swap(next_survivors_);
}

Complex FeedbackSearch::expected(size_t age) const
{
    return points_[symbol(age)] + tail(survivors_[best_] >> ((age + 1) * bits_));
}

std::vector<uint8_t> FeedbackSearch::finish()
{
    for (size_t age = std::min(steps_, depth_); age-- > 0;)
        decided_.push_back(symbol(age));
    return std::move(decided_);
}

} // namespace gr::deeptrellis::link

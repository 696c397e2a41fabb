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

/// Metrics are not negative, so their bits sort as they do, and one comparison carries the index along.
uint64_t keyed(float metric, size_t index)
{
    uint32_t bits = 0;
    std::memcpy(&bits, &metric, sizeof bits);
    return uint64_t{bits} << 32 | index;
}

float metric_of(uint64_t key)
{
    const auto bits = static_cast<uint32_t>(key >> 32);
    float metric = 0;
    std::memcpy(&metric, &bits, sizeof metric);
    return metric;
}

size_t index_of(uint64_t key) { return static_cast<uint32_t>(key); }

float energy(Complex value) { return value.real() * value.real() + value.imag() * value.imag(); }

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
    for (const Complex point : points_)
        penalties_.push_back(bias * (most - energy(point)));

    const size_t each = group_bits_ / bits_;
    tails_.resize((target.size() + each - 2) / each * kGroupValues);
    for (size_t tap = 1; tap < target.size(); ++tap) {
        for (size_t value = 0; value < kGroupValues; ++value) {
            const size_t digit = value >> ((tap - 1) % each * bits_) & ((1U << bits_) - 1);
            if (digit < points_.size())
                tails_[(tap - 1) / each * kGroupValues + value] += target[tap] * points_[digit];
        }
    }
    metrics_.resize(states);
    next_metrics_.resize(states);
    survivors_.resize(states);
    next_survivors_.resize(states);
    rests_.resize(states);
}

Complex FeedbackSearch::tail(uint64_t earlier) const
{
    Complex sum;
    // Each table repeats over the bits that belong to the next group.
    for (size_t table = 0; table < tails_.size(); table += kGroupValues, earlier >>= group_bits_)
        sum += tails_[table + earlier % kGroupValues];
    return sum;
}

void FeedbackSearch::step(Complex sample, int known)
{
    if (steps_++ >= depth_)
        decided_.push_back(symbol(depth_ - 1));
    const size_t states = metrics_.size(), inputs = points_.size();
    const float least = metrics_[best_];
    for (size_t state = 0; state < states; ++state) {
        rests_[state] = sample - tail(survivors_[state]);
        metrics_[state] -= least;
    }

    // The states that merge differ only in their oldest symbol, which is their lowest digit.
    const size_t merging = std::min(states, inputs);
    uint64_t best = UINT64_MAX;
    size_t next = 0;
    for (size_t input = 0; input < inputs; ++input) {
        const Complex point = points_[input];
        const float penalty =
            known == kUnknown || known == static_cast<int>(input) ? penalties_[input] : kBarred;
        for (size_t first = 0; first < states; first += merging, ++next) {
            uint64_t winner = UINT64_MAX;
            for (size_t state = first; state < first + merging; ++state)
                winner = std::min(winner, keyed(metrics_[state] + energy(rests_[state] - point), state));
            const float metric = metric_of(winner) + penalty;
            best = std::min(best, keyed(metric, next));
            if (states > 1) {
                next_metrics_[next] = metric;
                next_survivors_[next] = survivors_[index_of(winner)] << bits_ | input;
            }
        }
    }
    if (states == 1) {
        survivors_[0] = survivors_[0] << bits_ | index_of(best);
        return;
    }
    best_ = index_of(best);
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

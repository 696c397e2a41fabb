// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/rate_matching.h"

#include "core/require.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::deeptrellis {
namespace {

/// Certain bits stay finite, so that two that contradict each other add up to an erasure.
constexpr float kCertain = 1e15F;

std::vector<int> in_order(size_t count)
{
    std::vector<int> indices(count);
    std::iota(indices.begin(), indices.end(), 0);
    return indices;
}

} // namespace

RateMatching::RateMatching(size_t coded_bits, std::vector<int> sources, std::vector<int> shortened)
    : coded_bits_(coded_bits), sources_(std::move(sources)), shortened_(std::move(shortened)),
      is_identity_(shortened_.empty() && sources_ == in_order(coded_bits))
{
    const auto is_coded = [&](int bit) { return bit >= 0 && static_cast<size_t>(bit) < coded_bits; };
    const auto is_source = [&](int bit) { return bit == kPadding || is_coded(bit); };
    require(!sources_.empty() && std::all_of(sources_.begin(), sources_.end(), is_source) &&
                std::all_of(shortened_.begin(), shortened_.end(), is_coded),
            "rate matching must send some of the ", coded_bits, " coded bits, and no others");
}

RateMatching::RateMatching(size_t coded_bits) : RateMatching(coded_bits, in_order(coded_bits)) {}

void RateMatching::select(const uint8_t* coded, size_t frames, uint8_t* sent) const
{
    for (size_t frame = 0; frame < frames; ++frame, coded += coded_bits_)
        for (const int source : sources_)
            *sent++ = source == kPadding ? 0 : coded[source];
}

const float* RateMatching::recover(const float* sent, size_t frames, std::vector<float>& scratch) const
{
    if (is_identity_)
        return sent;
    scratch.assign(frames * coded_bits_, 0.0F);
    for (size_t frame = 0; frame < frames; ++frame) {
        float* coded = &scratch[frame * coded_bits_];
        for (const int source : sources_) {
            const float value = *sent++;
            if (source == kPadding)
                continue;
            if (std::abs(value) <= kCertain)
                coded[source] += value;
            else if (!std::isnan(value))
                coded[source] += std::copysign(kCertain, value);
        }
        for (const int bit : shortened_)
            coded[bit] = -kCertain;
    }
    return scratch.data();
}

} // namespace gr::deeptrellis

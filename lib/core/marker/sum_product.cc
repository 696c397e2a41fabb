// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/marker/ldpc.h"
#include "core/require.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/marker/sum_product.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::marker::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// Replaces the replies of one group of checks. `scratch` holds two floats for each edge.
void reply(const float* posterior, const int32_t* bits, int degree, float* replies, float* scratch)
{
    const hn::CappedTag<float, Ldpc::group> d;
    const hn::RebindToSigned<decltype(d)> indices;
    const auto one = hn::Set(d, 1), limit = hn::Set(d, 30), nearly_one = hn::Set(d, 1 - 0x1p-23F);
    const int edges = degree * Ldpc::group;
    float *means = scratch, *earlier_products = scratch + edges;
    for (int check = 0; check < Ldpc::group; check += static_cast<int>(hn::Lanes(d))) {
        // A bit's mean as +1 or -1 is tanh(-soft / 2), and that of a sum of bits is the product.
        auto product = one;
        for (int edge = check; edge < edges; edge += Ldpc::group) {
            const auto belief = hn::GatherIndex(d, posterior, hn::LoadU(indices, bits + edge));
            const auto soft = hn::Sub(belief, hn::LoadU(d, replies + edge));
            const auto odds = hn::Exp(d, hn::Clamp(soft, hn::Neg(limit), limit));
            const auto mean = hn::Div(hn::Sub(one, odds), hn::Add(one, odds));
            hn::StoreU(mean, d, means + edge);
            hn::StoreU(product, d, earlier_products + edge);
            product = hn::Mul(product, mean);
        }
        product = nearly_one;
        for (int edge = check + edges - Ldpc::group; edge >= 0; edge -= Ldpc::group) {
            const auto others = hn::Mul(product, hn::LoadU(d, earlier_products + edge));
            hn::StoreU(hn::Log(d, hn::Div(hn::Sub(one, others), hn::Add(one, others))), d, replies + edge);
            product = hn::Mul(product, hn::LoadU(d, means + edge));
        }
    }
}

} // namespace gr::deeptrellis::marker::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::marker {

HWY_EXPORT(reply);

SumProduct::SumProduct(const Ldpc& code)
    : d_code(code), d_posterior(code.length() + 1), d_replies(code.d_edge_bits.size()),
      d_scratch(code.d_group_degrees.empty() ? 0 : 2 * Ldpc::group * code.d_group_degrees.front())
{
}

bool SumProduct::decode(const float* soft, int iterations)
{
    require(iterations >= 0 && iterations <= 10000, "iterations must be from 0 to 10000, not ", iterations);
    const size_t length = d_code.length();
    require(std::none_of(soft, soft + length, [](float x) { return std::isnan(x); }),
            "the soft bits hold NaN");
    const auto& bits = d_code.d_edge_bits;
    std::fill(d_replies.begin(), d_replies.end(), 0.0F);
    std::copy_n(soft, length, d_posterior.begin());
    for (int iteration = 0; iteration < iterations; ++iteration) {
        if (satisfied())
            return true;
        d_posterior[length] = -1e9F; // The padding bit is surely 0.
        size_t first = 0;
        for (const int degree : d_code.d_group_degrees) {
            HWY_DYNAMIC_DISPATCH(reply)
            (d_posterior.data(), bits.data() + first, degree, d_replies.data() + first, d_scratch.data());
            first += degree * Ldpc::group;
        }
        std::copy_n(soft, length, d_posterior.begin());
        for (size_t edge = 0; edge < bits.size(); ++edge)
            if (static_cast<size_t>(bits[edge]) != length)
                d_posterior[bits[edge]] += d_replies[edge];
    }
    return satisfied();
}

bool SumProduct::satisfied() const
{
    for (const auto& check : d_code.d_checks) {
        bool odd = false;
        for (const int32_t bit : check)
            odd ^= d_posterior[bit] > 0;
        if (odd)
            return false;
    }
    // Otherwise silence would pass as the codeword of zeros.
    return std::none_of(d_posterior.begin(), d_posterior.end() - 1,
                        [](float x) { return std::abs(x) < 1e-5F; });
}

void SumProduct::read_message(uint8_t* message) const
{
    for (const int32_t position : d_code.message_positions())
        *message++ = d_posterior[position] > 0;
}

} // namespace gr::deeptrellis::marker
#endif

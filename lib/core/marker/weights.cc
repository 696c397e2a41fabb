// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/marker/weights.h"

#include "core/require.h"

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::marker {

Weights Weights::of_channel(double p_ins, double p_del, double p_sub, double gain)
{
    require(p_ins >= 0 && p_ins <= 0.9 && p_del >= 0 && p_ins + p_del < 1 && p_sub >= 0 && p_sub <= 0.5,
            "p_ins, p_del and p_sub are not the probabilities of a channel");
    require(gain >= 0, "the gain must not be negative, and is ", gain);
    const double sent = 2 * (1 - p_ins - p_del);
    const auto finite_gain = static_cast<float>(std::min(gain, 1e30));
    const Recursion recursion{0, p_del, sent, finite_gain};
    const Output output{p_del, sent};
    return {recursion, recursion, {output, output},          finite_gain,
            true,      p_ins,     static_cast<float>(p_sub), (p_ins + p_del) / (1 - p_ins)};
}

Weights Weights::of_fbnet(const std::array<float, 13>& w)
{
    for (const float weight : w)
        require(std::abs(weight) <= 1e6F, "FBNet's weights must be within 1e6 of zero, not ", weight);
    require(w[2] > 0 && w[5] > 0 && w[7] > 0 && w[9] > 0, "FBNet's w3, w6, w8 and w10 must be positive");
    const double lean = w[0] > 0 && w[1] > 0 ? std::clamp(std::sqrt(2.0 * w[1] / w[0]), 0.01, 100.0) : 2;
    const auto recursion = [&](double inserted, double deleted, double sent, float gain) {
        inserted *= lean * lean;
        sent *= lean;
        const double total = std::abs(inserted) + std::abs(deleted) + sent;
        return Recursion{inserted / total, deleted / total, sent / total, gain};
    };
    const double total = std::abs(w[6]) + std::abs(w[8]) + lean * (w[7] + w[9]);
    return {recursion(w[0], w[1], w[2], w[10]),
            recursion(w[3], w[4], w[5], w[11]),
            {Output{w[6] / total, lean * w[7] / total}, Output{w[8] / total, lean * w[9] / total}},
            w[12],
            false,
            0,
            0,
            0.04};
}

} // namespace gr::deeptrellis::marker

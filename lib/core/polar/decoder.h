// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/polar/code.h"

#include <array>

namespace gr::deeptrellis::polar {

/// Where decode() writes. Any of these may be null. Soft values are ln P(1)/P(0).
struct Decoded {
    uint8_t* bits = nullptr;        ///< [frames, message_bits]
    uint8_t* crc_ok = nullptr;      ///< [frames]; 0 also where some bit is undecided, as in silence
    int32_t* iterations = nullptr;  ///< [frames]
    float* soft = nullptr;          ///< [frames, message_bits]
    float* codeword_soft = nullptr; ///< [frames, length], the input included
};

enum class Loss {
    cross_entropy, ///< Teng and Chen's eq. 21, over the information bits; needs labels
    frozen,        ///< eq. 17
    crc,           ///< eq. 19
    both,          ///< the sum of the two syndrome losses
};

/// Where evaluate() writes. Any of these may be null.
struct Evaluation {
    float* losses = nullptr;          ///< [frames]
    float* soft_gradient = nullptr;   ///< [frames, length], of each frame's loss
    float* weight_gradient = nullptr; ///< shaped as the weights, of the sum of the losses
};

/// Weighted min-sum belief propagation (Teng and Chen, 2020, eq. 20), one frame in each SIMD lane.
///
/// Stage s joins nodes 2^s apart, and stage 0 is next to u. An iteration sweeps from u to the channel, then
/// back. Objects are immutable, so threads may share one. NaN in the input counts as an erasure.
class Decoder {
public:
    static constexpr int max_iterations = 1000;
    /// evaluate() keeps the messages of every iteration.
    static constexpr int max_evaluated_iterations = 50;
    /// With these two limits no message can overflow.
    static constexpr float max_weight = 8;
    static constexpr float max_soft = 1e9F;

    /// weights is [sets, 2, stages, length], with one set or one for each iteration; in a set, the weights of
    /// messages towards u (alpha) come before those towards the channel (beta). Empty means plain min-sum.
    Decoder(Code code, int iterations, std::vector<float> weights, bool early_stop);

    const Code& code() const { return d_code; }
    int iterations() const { return d_iterations; }
    bool early_stop() const { return d_early_stop; }
    const std::vector<float>& weights() const { return d_weights; }

    /// Where in weights() those of one stage start.
    size_t weight_index(int iteration, bool towards_channel, int stage) const
    {
        const size_t set = d_shared ? 0 : iteration;
        return ((2 * set + (towards_channel ? 1 : 0)) * d_code.stages() + stage) * d_code.length();
    }

    /// A block of 2^(stage + 1) nodes to pass through one stage.
    struct Step {
        int stage;
        int node;
        bool towards_channel;
    };

    /// The steps from one iteration's sweep towards u to the next one's. The last iteration always decides.
    const std::vector<Step>& schedule(bool deciding, bool last) const
    {
        return d_schedules[last ? 2 : deciding ? 1 : 0];
    }

    /// soft is [frames, length].
    void decode(const float* soft, size_t frames, const Decoded& out) const;

    /// A loss after all iterations, and its gradients by back-propagation.
    /// words is the codewords sent, [frames, length]; only the cross-entropy reads it.
    void evaluate(Loss loss, const float* soft, const uint8_t* words, size_t frames,
                  const Evaluation& out) const;

    /// Throws unless evaluate() can compute this loss.
    void require_evaluable(Loss loss) const;

private:
    Code d_code;
    int d_iterations;
    std::vector<float> d_weights;
    bool d_early_stop;
    bool d_shared = true;
    std::array<std::vector<Step>, 3> d_schedules;
};

} // namespace gr::deeptrellis::polar

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/tailbiting/code.h"
#include "core/trellis/aligned.h"

namespace gr::deeptrellis::tailbiting {

/// Circular Viterbi on several frames at once, one in each SIMD lane.
///
/// With states across the lanes, as in trellis::Viterbi, every step shuffles metrics and costs. Here none
/// does, and the repetitions before the middle one keep no decisions.
class CircularBatch {
public:
    /// A step's decisions for one state fill a byte.
    static constexpr size_t kFrames = 8;

    /// Whether the word is short, and every polynomial taps both ends of the register, as those of good codes
    /// do.
    static bool suits(const Code& code);

    CircularBatch(const Code& code, int repetitions, int end_state);

    /// From soft bits [frames, coded_bits], of up to kFrames frames, to the middle repetition's words
    /// [frames, word_bits] on the survivors that end in the end state.
    void search(const float* soft, size_t frames, uint8_t* words);

    /// What the kernel works on. The last axis of each array is the frame.
    struct Work {
        size_t states, rate, steps;
        size_t repetitions;
        std::vector<uint16_t> cost_of;   ///< for each state, where the cost of its branch for a zero is
        trellis::Aligned<float> soft;    ///< [coded bit]
        trellis::Aligned<float> costs;   ///< [step, output symbol]
        trellis::Aligned<float> metrics; ///< [2, state]
        std::vector<uint8_t> decisions; ///< [step from the middle repetition on, state], a bit for each frame
    };

private:
    void trace(size_t frames, uint8_t* words) const;

    Work work_;
    size_t end_state_;
};

} // namespace gr::deeptrellis::tailbiting

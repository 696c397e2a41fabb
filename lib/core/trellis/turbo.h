// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/trellis/bcjr.h"
#include "core/trellis/costs.h"

namespace gr::deeptrellis::trellis {

/// A bit-interleaved coded link: message, terminated code, pattern, interleaver, and a channel with memory.
/// A frame is the pilots and then the coded symbols, and the channel begins it in state 0.
class TurboLink {
public:
    static constexpr int max_message_bits = 1 << 20;
    static constexpr int max_pattern = 64;

    /// Each coded bit is sent once for each entry of the pattern, inverted where that is 1.
    /// Sent bit i is bit interleaver[i] of those; an empty interleaver leaves them in order.
    TurboLink(Trellis channel, Trellis code, int message_bits, std::vector<int> interleaver,
              std::vector<uint8_t> pattern, std::vector<uint8_t> pilots);

    const Trellis& channel() const { return d_channel; }
    size_t message_bits() const { return d_message_bits; }
    size_t sent_bits() const { return d_code_steps * d_code_bits * d_pattern.size(); }

    /// Channel symbols in a frame. Zeros fill the last.
    size_t steps() const { return d_pilots.size() + data_steps(); }

    /// Writes the channel's inputs for one message.
    void encode(const uint8_t* message, uint8_t* symbols) const;

private:
    friend class TurboEqualizer;

    size_t data_steps() const { return (sent_bits() + d_channel_bits - 1) / d_channel_bits; }
    int flushing_input(int state) const;

    Trellis d_channel;
    Trellis d_code;
    size_t d_message_bits;
    size_t d_code_steps;
    int d_channel_bits;
    int d_code_bits;
    int d_data_state = 0;
    std::vector<uint8_t> d_pattern;
    std::vector<uint8_t> d_pilots;
    std::vector<int> d_place; ///< where each bit is sent: the inverse of the interleaver
};

/// A BCJR detector and a BCJR decoder that trade extrinsic soft bits (Yang, Du and Jiang, OLTD, Fig. 7).
class TurboEqualizer {
public:
    static constexpr int max_iterations = 100;

    /// Iterations count the returns to the detector: with 0, it and the decoder each run once.
    TurboEqualizer(const TurboLink& link, int iterations, bool max_log);

    /// Costs are [frame, step, channel output]. Writes the message's soft bits: [frame, bit], or with
    /// every_pass [frame, iterations + 1, bit].
    void decode(const float* costs, size_t frames, bool every_pass, float* soft);

private:
    void detect(size_t frames, bool with_priors);
    void feed_back(size_t frames);

    TurboLink d_link;
    int d_iterations;
    Bcjr d_detector, d_decoder, d_message_decoder;
    BitCosts d_channel_costs, d_code_costs;
    size_t d_batch; ///< frames decoded together
    size_t d_padded_bits;
    size_t d_coded_bits;
    std::vector<float> d_costs, d_priors, d_sent, d_coded, d_coded_costs, d_extrinsic;
};

} // namespace gr::deeptrellis::trellis

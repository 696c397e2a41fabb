// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <vector>

namespace gr::deeptrellis {

/// A feed-forward tail-biting code over a message and its CRC; by default LTE's.
struct tailbiting_code {
    int message_bits = 13;
    std::vector<int> polynomials{0133, 0171, 0165}; ///< the top bit taps the newest input
    int constraint_length = 7;
    int crc_bits = 16;          ///< appended top bit first; 0 for no CRC
    uint32_t crc_poly = 0x1021; ///< without its top term
    uint32_t crc_init = 0;
    uint32_t crc_mask = 0; ///< added to the CRC, as LTE adds a user's identifier
    int sent_bits = 0;     ///< after LTE's rate matching (TS 36.212, 5.1.4.2); 0 for none
};

struct tailbiting_search {
    enum class method_type {
        cva,   ///< circular Viterbi: several repetitions, of which the middle one is kept
        wava,  ///< wrap-around Viterbi: repeats until the best path bites its tail
        lcva,  ///< a list of the circular search's paths, chosen from by the CRC
        ml,    ///< the likeliest code word
        list,  ///< code words in order of likelihood, until one passes the CRC
        wcva,  ///< one weighted circular search
        wcvae, ///< an ensemble of them
    };

    method_type method = method_type::list;
    int list_size = 8;
    int repetitions = 3; ///< for wava, the most
    int experts = 8;
    int expert = 0;     ///< the one that wcva runs
    bool gate = true;   ///< whether a plain search and the CRC pick the experts
    bool paper = false; ///< whether to leave out the extra tracebacks and the early stop
    /// [expert, step, 1 + coded bits, branch]: weights of the path metric and of each soft bit, for branch
    /// input * states + state. Empty for an untrained ensemble.
    std::vector<float> weights;
    /// If not empty, a word passes with any of these masks, in place of the code's.
    std::vector<uint32_t> crc_masks;
};

} // namespace gr::deeptrellis

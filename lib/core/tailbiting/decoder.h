// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/tailbiting/circular_batch.h"
#include "core/tailbiting/experts.h"
#include "core/tailbiting/ranking.h"

#include <optional>

namespace gr::deeptrellis::tailbiting {

struct Outcome {
    bool crc_ok = false;
    int runs = 0;          ///< forward passes over the frame
    int candidates = 0;    ///< words tried against the CRC
    uint32_t crc_mask = 0; ///< with which the word passed
};

class Decoder {
public:
    static constexpr int max_repetitions = 31;

    Decoder(const tailbiting_code& code, const tailbiting_search& search);

    const Code& code() const { return d_code; }
    const Experts& experts() const { return d_experts.value(); }

    /// A word passes with any of these, in place of the code's mask.
    void set_crc_masks(std::vector<uint32_t> masks);

    /// Soft bits are ln P(1)/P(0), one for each bit sent; a NaN is an erasure. If no word passes, the
    /// method's first choice is written. The methods ml and list can be told the start state.
    Outcome decode(const float* soft, uint8_t* word, int state = trellis::any_state);

    /// The same for frames that follow each other, which some methods search side by side.
    void decode_frames(const float* soft, size_t frames, uint8_t* words, Outcome* outcomes);

private:
    using Method = tailbiting_search::method_type;

    bool passes(uint32_t mask) const;

    /// Counts d_candidate, keeps it if it is the first or passes, and returns its Code::mask_of().
    uint32_t offer();

    Outcome search(const float* coded, uint8_t* word, int state);
    void circle();
    void trace_middle(int end_state);
    void wrap_around();
    void try_detours(int count);
    void ensemble();
    bool gate();

    Code d_code;
    Method d_method;
    int d_list_size;
    int d_repetitions;
    int d_expert;
    bool d_gated;
    bool d_paper;
    size_t d_steps;
    trellis::BitCosts d_bit_costs;
    trellis::Viterbi d_search;
    std::optional<trellis::PathList> d_paths;
    std::optional<Ranking> d_ranking;
    std::optional<Experts> d_experts;
    std::optional<CircularBatch> d_batch;
    std::vector<uint32_t> d_masks; ///< sorted

    Outcome d_outcome;
    uint8_t* d_word = nullptr;
    std::vector<float> d_recovered, d_soft, d_costs;
    trellis::Aligned<float> d_history;
    std::vector<double> d_starts;
    std::vector<uint8_t> d_candidate, d_path;
    std::vector<int> d_failed_checks; ///< for each expert, at the gate
};

} // namespace gr::deeptrellis::tailbiting

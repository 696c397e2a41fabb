#pragma once

#include "core/tailbiting/experts.h"
#include "core/tailbiting/ranking.h"

#include <optional>

namespace gr::deeptrellis::tailbiting {

struct Outcome {
    bool crc_ok = false;
    int runs = 0;       ///< forward passes over the frame
    int candidates = 0; ///< words tried against the CRC
};

class Decoder {
public:
    static constexpr int max_repetitions = 31;

    Decoder(const tailbiting_code& code, const tailbiting_search& search);

    Code& code() { return d_code; }
    const Experts& experts() const { return d_experts.value(); }

    /// Soft bits are ln P(1)/P(0); a NaN is an erasure. If no word passes, the method's first choice is
    /// written. The methods ml and list can be told the start state.
    Outcome decode(const float* soft, uint8_t* word, int state = trellis::any_state);

private:
    using Method = tailbiting_search::method_type;

    /// Counts d_candidate, keeps it if it is the first or passes, and returns how many checks it fails.
    int offer();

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

    Outcome d_outcome;
    uint8_t* d_word = nullptr;
    std::vector<float> d_soft, d_costs;
    trellis::Aligned<float> d_history;
    std::vector<double> d_starts;
    std::vector<uint8_t> d_candidate, d_path;
    std::vector<int> d_failed_checks; ///< for each expert, at the gate
};

} // namespace gr::deeptrellis::tailbiting

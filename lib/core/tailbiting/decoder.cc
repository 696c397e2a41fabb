// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/tailbiting/decoder.h"

#include "core/require.h"

#include <algorithm>
#include <climits>
#include <cmath>

namespace gr::deeptrellis::tailbiting {
namespace {

using trellis::any_state;

/// Paths that the gate tries before it calls on the experts. Each costs a traceback, and no Viterbi run.
constexpr int gate_list_size = 4;

/// With nothing received, ties pick the word of zeros, whose CRC usually passes.
bool is_silent(const float* soft, size_t count)
{
    return std::none_of(soft, soft + count, [](float value) { return std::abs(value) > 0; });
}

} // namespace

Decoder::Decoder(const tailbiting_code& code, const tailbiting_search& search)
    : d_code(code), d_method(search.method), d_list_size(search.method == Method::ml ? 1 : search.list_size),
      d_repetitions(search.repetitions), d_expert(search.expert), d_gated(search.gate), d_paper(search.paper),
      d_steps(d_code.word_bits()), d_bit_costs(static_cast<int>(d_code.rate())), d_search(d_code.trellis()),
      d_soft(d_code.coded_bits()), d_costs(d_steps << d_code.rate()), d_starts(d_code.states()),
      d_candidate(d_steps)
{
    require(d_repetitions >= 1 && d_repetitions <= max_repetitions, "repetitions must be 1 to ",
            max_repetitions, ", not ", d_repetitions);
    require(d_repetitions % 2 == 1 || d_method == Method::wava,
            "repetitions must be odd, so that one is in the middle, not ", d_repetitions);
    require(d_steps <= Code::max_short_word_bits || d_method == Method::cva || d_method == Method::wava,
            "this method takes words of up to ", Code::max_short_word_bits, " bits, not ", d_steps,
            ": choose cva or wava, or use cc_decoder");
    const bool picks = d_method == Method::lcva || d_method == Method::list || d_method == Method::wcvae;
    require(!picks || code.crc_bits > 0, "this method chooses by the CRC, but crc_bits is 0");
    if (d_method == Method::ml || d_method == Method::list) {
        trellis::PathList::require_room(d_list_size, d_steps);
        d_ranking.emplace(d_code);
    } else if (d_method == Method::lcva) {
        trellis::PathList::require_room(d_list_size, d_repetitions * d_steps);
    } else if (d_method == Method::wcva || d_method == Method::wcvae) {
        require(d_repetitions == Experts::repetitions, "experts run ", Experts::repetitions,
                " repetitions, not ", d_repetitions);
        d_experts.emplace(d_code, search.experts, search.weights);
        require(d_expert >= 0 && d_expert < search.experts, "expert must be 0 to ", search.experts - 1,
                ", not ", d_expert);
        d_failed_checks.resize(search.experts);
    }
    if (d_method == Method::lcva || (d_method == Method::wcvae && d_gated && !d_paper)) {
        d_paths.emplace(d_search.layout());
        d_path.resize(d_repetitions * d_steps);
        d_costs.resize(d_repetitions * d_costs.size());
        d_history.resize(d_repetitions * d_steps * d_search.history_width());
    }
    if (d_method == Method::cva && CircularBatch::suits(d_code))
        d_batch.emplace(d_code, d_repetitions, d_code.from_authors(0));
    else if (d_method == Method::wcvae && d_gated && CircularBatch::suits(d_code))
        d_batch.emplace(d_code, d_repetitions, experts().home(0));
    set_crc_masks(search.crc_masks.empty() ? std::vector{d_code.crc_mask()} : search.crc_masks);
}

void Decoder::set_crc_masks(std::vector<uint32_t> masks)
{
    require(!masks.empty(), "crc_masks must hold at least one mask");
    std::sort(masks.begin(), masks.end());
    d_code.require_mask(masks.back());
    d_masks = std::move(masks);
}

bool Decoder::passes(uint32_t mask) const { return std::binary_search(d_masks.begin(), d_masks.end(), mask); }

void Decoder::decode_frames(const float* soft, size_t frames, uint8_t* words, Outcome* outcomes)
{
    const size_t coded_bits = d_code.coded_bits();
    for (size_t first = 0; first < frames; first += CircularBatch::kFrames) {
        const size_t count = std::min(CircularBatch::kFrames, frames - first);
        const float* coded = d_code.matching().recover(soft + first * d_code.sent_bits(), count, d_recovered);
        // A batch takes as long however few of its lanes are in use.
        const bool batched = d_batch && count >= CircularBatch::kFrames / 2;
        if (batched)
            d_batch->search(coded, count, words + first * d_steps);
        for (size_t frame = first; frame < first + count; ++frame, coded += coded_bits) {
            uint8_t* word = words + frame * d_steps;
            if (batched) {
                const uint32_t mask = d_code.mask_of(word);
                outcomes[frame] = {passes(mask) && !is_silent(coded, coded_bits), d_repetitions, 1, mask};
            }
            // The batch's word is also the first that the ensemble's gate would try.
            if (!batched || (d_experts && !outcomes[frame].crc_ok))
                outcomes[frame] = search(coded, word, any_state);
        }
    }
}

Outcome Decoder::decode(const float* soft, uint8_t* word, int state)
{
    if (state != any_state) {
        require(d_ranking.has_value(), "only the methods ml and list can be told the start state");
        d_code.trellis().require_state("start", state);
    }
    return search(d_code.matching().recover(soft, 1, d_recovered), word, state);
}

Outcome Decoder::search(const float* coded, uint8_t* word, int state)
{
    float* clean = d_soft.data();
    for (size_t at = 0, count = d_soft.size(); at < count; ++at) {
        const float value = std::isnan(coded[at]) ? 0 : coded[at];
        clean[at] = std::min(std::max(value, -Code::max_soft), Code::max_soft);
    }
    d_bit_costs.compute(clean, d_steps, d_costs.data());
    d_outcome = {};
    d_word = word;

    if (d_ranking) {
        d_ranking->begin(d_costs.data(), d_list_size, state);
        while (!d_outcome.crc_ok && d_ranking->next(d_candidate.data()))
            offer();
        d_outcome.runs = d_ranking->runs();
    } else if (d_method == Method::cva) {
        circle();
        trace_middle(d_code.from_authors(0));
        offer();
    } else if (d_method == Method::wava) {
        wrap_around();
    } else if (d_method == Method::lcva) {
        circle();
        try_detours(d_list_size);
    } else {
        ensemble();
    }
    d_outcome.crc_ok = d_outcome.crc_ok && !is_silent(clean, d_soft.size());
    return d_outcome;
}

uint32_t Decoder::offer()
{
    const uint32_t mask = d_code.mask_of(d_candidate.data());
    const bool first_to_pass = !d_outcome.crc_ok && passes(mask);
    if (d_outcome.candidates++ == 0 || first_to_pass) {
        std::copy(d_candidate.begin(), d_candidate.end(), d_word);
        d_outcome.crc_ok = first_to_pass;
        d_outcome.crc_mask = mask;
    }
    return mask;
}

void Decoder::circle()
{
    float* history = d_paths ? d_history.data() : nullptr;
    d_search.reset(any_state);
    for (int pass = 0; pass < d_repetitions; ++pass)
        d_search.advance(d_costs.data(), d_steps,
                         history ? history + pass * d_steps * d_search.history_width() : nullptr);
    d_outcome.runs += d_repetitions;
}

void Decoder::trace_middle(int end_state)
{
    const size_t begin = d_repetitions / 2 * d_steps;
    const int state = d_search.trace(end_state, begin + d_steps, d_search.steps(), nullptr);
    d_search.trace(state, begin, begin + d_steps, d_candidate.data());
}

/// Shao, Lin and Fossorier's rule: stop when a pass's best path bites its tail, or else keep the best that
/// did.
void Decoder::wrap_around()
{
    const int states = d_code.trellis().states();
    double kept_cost = INFINITY;
    d_search.reset(any_state);
    for (size_t begin = 0; d_outcome.runs < d_repetitions; begin += d_steps) {
        for (int state = 0; state < states; ++state)
            d_starts[state] = d_search.path_cost(state);
        d_search.advance(d_costs.data(), d_steps);
        ++d_outcome.runs;
        const auto bites = [&](int state) {
            return d_search.trace(state, begin, begin + d_steps, nullptr) == state;
        };
        const auto consider = [&](int state) {
            const double cost = d_search.path_cost(state) - d_starts[state];
            if (cost < kept_cost && bites(state)) {
                kept_cost = cost;
                d_search.trace(state, begin, begin + d_steps, d_candidate.data());
            }
        };
        const int best = d_search.best_state();
        consider(best);
        if (bites(best))
            break;
        for (int state = 0; state < states; ++state)
            consider(state);
        if (std::isinf(kept_cost))
            d_search.trace(best, begin, begin + d_steps, d_candidate.data());
    }
    offer();
}

/// Tries the circular search's best paths.
void Decoder::try_detours(int count)
{
    const size_t frame_costs = d_steps << d_code.rate();
    for (size_t at = frame_costs; at < d_costs.size(); at += frame_costs)
        std::copy_n(d_costs.data(), frame_costs, &d_costs[at]);
    trellis::PathList& paths = d_paths.value();
    paths.begin(d_costs.data(), d_search.steps(), count);
    // A detour flips the bit that is leaving the register, so these are the ones that change the middle word.
    const size_t begin = d_repetitions / 2 * d_steps;
    paths.confine_detours(static_cast<int>(begin + d_code.memory()),
                          static_cast<int>(begin + d_steps + d_code.memory()));
    paths.add_end(d_history.data(), d_search.best_state(), 0);
    while (!d_outcome.crc_ok && std::isfinite(paths.next_cost())) {
        paths.next(d_path.data());
        std::copy_n(&d_path[begin], d_steps, d_candidate.begin());
        offer();
    }
}

/// Traces a plain search back from each expert's home state, and returns whether some word passed.
bool Decoder::gate()
{
    circle();
    for (int expert = 0; expert < experts().count() && !d_outcome.crc_ok; ++expert) {
        trace_middle(experts().home(expert));
        const uint32_t found = offer();
        d_failed_checks[expert] = INT_MAX;
        for (const uint32_t mask : d_masks)
            d_failed_checks[expert] = std::min(d_failed_checks[expert], __builtin_popcount(found ^ mask));
    }
    if (!d_outcome.crc_ok && d_paths)
        try_detours(gate_list_size);
    return d_outcome.crc_ok;
}

void Decoder::ensemble()
{
    Experts& experts = d_experts.value();
    const bool single = d_method == Method::wcva;
    for (int expert = 0; expert < experts.count(); ++expert)
        d_failed_checks[expert] = single && expert != d_expert;
    if (!single && d_gated && gate())
        return;
    experts.hear(d_soft.data());
    const int fewest = *std::min_element(d_failed_checks.begin(), d_failed_checks.end());
    const bool eager = !single && !d_paper;
    for (int expert = 0; expert < experts.count() && !(eager && d_outcome.crc_ok); ++expert) {
        if (d_failed_checks[expert] != fewest)
            continue;
        experts.run(expert, d_candidate.data());
        d_outcome.runs += Experts::repetitions;
        offer();
        for (size_t member = 0; eager && member < experts.share() && !d_outcome.crc_ok; ++member) {
            experts.trace_from(experts.state(expert, member), d_candidate.data());
            offer();
        }
    }
}

} // namespace gr::deeptrellis::tailbiting

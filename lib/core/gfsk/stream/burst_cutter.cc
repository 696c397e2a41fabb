// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/stream/burst_cutter.h"

#include "core/require.h"

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::gfsk {
namespace {

constexpr size_t kShortestSync = 8, kLongestSync = 256, kMostOpen = 16;
constexpr int kMostBits = 1 << 20;

// In symbols. A shorter gap in the lock is a fade, and a burst's end is known only to within a few.
constexpr size_t kLongestGap = 32, kEndMargin = 4;

// However sure the demodulator is, one bit in e^6 = 400 is taken to be wrong.
constexpr double kMostPenalty = 6;

/// How far -ln P(sync word) may go. A match must be likelier than random bits by 55 % of what a perfect one
/// is, and e^16, which random bits reach less than once in nine million, is always enough.
double budget_for(size_t bits)
{
    const double perfect = static_cast<double>(bits) * std::log(2.0);
    return perfect - std::min(0.55 * perfect, 16.0);
}

} // namespace

Report report(const Symbol& symbol)
{
    return {symbol.position,   symbol.carrier,    symbol.index, symbol.bt, 10 * std::log10(symbol.snr),
            symbol.phase_walk, 1e6 * symbol.clock};
}

BurstCutter::BurstCutter(std::vector<uint8_t> sync_word, int max_bits, bool either_polarity)
    : sync_word_(std::move(sync_word)), max_bits_(max_bits), either_polarity_(either_polarity),
      budget_(budget_for(sync_word_.size())), recent_(sync_word_.size())
{
    require(sync_word_.size() >= kShortestSync && sync_word_.size() <= kLongestSync,
            "the sync word must have ", kShortestSync, " to ", kLongestSync, " bits, not ",
            sync_word_.size());
    require(*std::max_element(sync_word_.begin(), sync_word_.end()) <= 1,
            "the sync word's bits must be 0 or 1");
    require(max_bits >= 1 && max_bits <= kMostBits, "max_bits must be 1 to ", kMostBits, ", not ", max_bits);
}

void BurstCutter::look_for_sync(bool is_inverted)
{
    const float* soft = recent_.data() + recent_.size() - sync_word_.size();
    const auto against = [&](size_t i) {
        return static_cast<double>((sync_word_[i] != 0) != is_inverted ? -soft[i] : soft[i]);
    };
    // A lower bound turns nearly every position away at little cost.
    double penalty = 0;
    int errors = 0;
    for (size_t i = 0; i < sync_word_.size(); ++i) {
        errors += against(i) > 0;
        if ((penalty += std::clamp(against(i), 0.0, kMostPenalty)) > budget_)
            return;
    }
    penalty = 0;
    for (size_t i = 0; i < sync_word_.size(); ++i)
        penalty += std::min(std::log1p(std::exp(against(i))), kMostPenalty);
    if (penalty <= budget_ && open_.size() < kMostOpen)
        open_.push_back({{}, 0, errors, is_inverted});
}

void BurstCutter::close(const Open& open, std::vector<Burst>& bursts) const
{
    if (open.locked_until == 0)
        return;
    Burst burst{{}, {}, open.sync_errors};
    const size_t whole_bytes = (open.locked_until + kEndMargin + 7) / 8 * 8;
    for (size_t i = 0; i < std::min(whole_bytes, open.symbols.size()); ++i)
        burst.soft.push_back(open.symbols[i].soft);

    Report& mean = burst.report;
    double count = 0;
    for (const Symbol& symbol : open.symbols) {
        if (symbol.lock == 0)
            continue;
        const Report next = report(symbol);
        ++count;
        for (const auto field : {&Report::carrier, &Report::mod_index, &Report::bt, &Report::snr_db,
                                 &Report::phase_walk, &Report::clock_ppm})
            mean.*field += (next.*field - mean.*field) / count;
    }
    mean.sample = open.symbols.front().position;
    bursts.push_back(std::move(burst));
}

void BurstCutter::push(const std::vector<Symbol>& symbols, std::vector<Burst>& bursts)
{
    for (const Symbol& symbol : symbols) {
        for (auto open = open_.begin(); open != open_.end();) {
            open->symbols.push_back(symbol);
            if (open->is_inverted)
                open->symbols.back().invert();
            if (symbol.lock != 0)
                open->locked_until = open->symbols.size();
            if (open->symbols.size() < std::min(max_bits_, open->locked_until + kLongestGap)) {
                ++open;
                continue;
            }
            close(*open, bursts);
            open = open_.erase(open);
        }
        recent_.push_back(symbol.soft);
        if (symbol.lock != 0)
            look_for_sync(false);
        if (symbol.lock != 0 && either_polarity_)
            look_for_sync(true);
    }
    recent_.erase(recent_.begin(), recent_.end() - static_cast<int64_t>(sync_word_.size()));
}

void BurstCutter::finish(std::vector<Burst>& bursts)
{
    for (const Open& open : open_)
        close(open, bursts);
    open_.clear();
    std::fill(recent_.begin(), recent_.end(), 0.0F);
}

} // namespace gr::deeptrellis::gfsk

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/audio/symbol_chooser.h"

#include <cmath>
#include <utility>

namespace gr::deeptrellis::gfsk {
namespace {

constexpr int kCompared = 4 * kBlock; // symbols to either side of a block

/// What one detector says of a block and its surroundings.
struct Outlook {
    float errors = 0; ///< expected, as a share of the locked symbols
    int locked = 0, locked_in_block = 0, with_four_levels = 0;
    float snr = 0; ///< the best in the block

    Outlook(const std::deque<Symbol>& symbols, double block)
    {
        for (const Symbol& symbol : symbols) {
            if (symbol.position >= block + kBlock + kCompared)
                break;
            const bool is_in_block = symbol.position >= block && symbol.position < block + kBlock;
            with_four_levels += is_in_block && symbol.has_four_levels;
            if (symbol.lock == 0)
                continue;
            errors += 1 / (1 + std::exp(std::abs(symbol.soft)));
            ++locked;
            locked_in_block += is_in_block;
            snr = is_in_block ? std::max(snr, symbol.snr) : snr;
        }
        errors /= static_cast<float>(std::max(locked, 1));
    }
};

/// Audio noise is filtered and often clipped, which can mislead the rival. It is needed only for signals that
/// are coherent or clear, since the learned model finds the rest.
bool may_be_noise(const Symbol& symbol, double index)
{
    constexpr float kCoherentWalk = 0.4F, kClearSnr = 5, kStrongSnr = 10;
    return symbol.snr < kStrongSnr && (std::abs(symbol.index / index - 1) > 0.22 ||
                                       (symbol.phase_walk > kCoherentWalk && symbol.snr < kClearSnr));
}

} // namespace

bool SymbolChooser::rival_is_better() const
{
    const Outlook own(own_, block_), rival(rivals_, block_);
    if (own.with_four_levels > 0 || rival.with_four_levels > 0)
        return own.with_four_levels == 0 && own.snr < 2 * kMostSnrOfFour;
    if (own.locked_in_block == 0 || rival.locked_in_block == 0)
        return own.locked_in_block == 0 &&
               (rival.locked_in_block > 0 || (is_rivals_turn_ && rival.locked > own.locked));
    // A few errors in a thousand say little, and each change risks a slip.
    constexpr float kNegligible = 2e-3F;
    return is_rivals_turn_ ? rival.errors < own.errors && own.errors > kNegligible / 4
                           : 1.5F * rival.errors + kNegligible < own.errors;
}

void SymbolChooser::push(const std::vector<Symbol>& own, const std::vector<Symbol>& rivals, bool is_last,
                         std::vector<Symbol>& out)
{
    own_.insert(own_.end(), own.begin(), own.end());
    for (Symbol symbol : rivals) {
        if (symbol.lock != 0 && may_be_noise(symbol, index_)) {
            symbol.lock = 0;
            symbol.soften_if_unlocked();
        }
        rivals_.push_back(symbol);
    }
    const auto reaches = [](const std::deque<Symbol>& symbols, double position) {
        return !symbols.empty() && symbols.back().position >= position;
    };
    for (; is_last
               ? reaches(own_, block_ - 1) || reaches(rivals_, block_ - 1)
               : reaches(own_, block_ + kBlock + kCompared) && reaches(rivals_, block_ + kBlock + kCompared);
         block_ += kBlock) {
        const bool was_rivals_turn = std::exchange(is_rivals_turn_, rival_is_better());
        bool is_handover = was_rivals_turn != is_rivals_turn_;
        for (const Symbol& symbol : is_rivals_turn_ ? rivals_ : own_) {
            if (symbol.position >= block_ + kBlock)
                break;
            if (symbol.position <= last_position_ + (is_handover ? 0.5 : 0))
                continue;
            locks_ += symbol.lock != 0 && (is_handover ? source_lock_ == 0 : symbol.lock != source_lock_);
            is_handover = false;
            source_lock_ = symbol.lock;
            last_position_ = symbol.position;
            out.push_back(symbol);
            out.back().lock = symbol.lock != 0 ? locks_ : 0;
        }
        for (auto* symbols : {&own_, &rivals_})
            while (!symbols->empty() && symbols->front().position < block_ + kBlock - kCompared)
                symbols->pop_front();
    }
}

} // namespace gr::deeptrellis::gfsk

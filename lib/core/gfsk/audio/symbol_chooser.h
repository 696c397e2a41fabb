// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/gfsk/stream/symbol_tracker.h"

#include <deque>

namespace gr::deeptrellis::gfsk {

/// Filters can give two levels the look of four, but then a learned binary model has a better Es/N0 than
/// this.
constexpr float kMostSnrOfFour = 6;

/// Makes one stream of two detectors' symbols, by taking each block from the one that expects fewer errors
/// around it. Positions are in symbols.
class SymbolChooser {
public:
    explicit SymbolChooser(double nominal_index) : index_(nominal_index) {}

    void push(const std::vector<Symbol>& own, const std::vector<Symbol>& rivals, bool is_last,
              std::vector<Symbol>& out);

private:
    bool rival_is_better() const;

    double index_;
    std::deque<Symbol> own_, rivals_;
    double block_ = 0, last_position_ = -1; ///< `block_` is where the next one begins
    bool is_rivals_turn_ = false;
    uint32_t source_lock_ = 0, locks_ = 0;
};

} // namespace gr::deeptrellis::gfsk

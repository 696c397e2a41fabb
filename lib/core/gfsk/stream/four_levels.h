// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/gfsk/stream/symbol_tracker.h"

#include <functional>

namespace gr::deeptrellis::gfsk {

/// Takes the lock from 4-FSK, which a binary model fits well enough to follow.
class FourLevelWatch {
public:
    /// Checks symbols `first` to `last` - 1, with the help of those after them. `frequency` gives that of a
    /// symbol, on any scale, taken so many symbols late. It is NaN if the symbol is known to have one of two.
    using Frequency = std::function<float(const Symbol& symbol, double late)>;
    void check(std::vector<Symbol>& symbols, size_t first, size_t last, const Frequency& frequency);

private:
    void judge(const std::vector<Symbol>& symbols, size_t first, const Frequency& frequency);

    uint64_t age_ = 0, due_ = 0; ///< in symbols of this lock
    uint32_t lock_ = 0;
    int unlocked_ = 0; ///< symbols in a row
    bool has_four_ = false;
};

} // namespace gr::deeptrellis::gfsk

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/spec/signal_model.h"

#include <any>
#include <list>

namespace gr::deeptrellis::ble {

/// What is known of a packet once its access address is.
struct SyncWord {
    Phy phy; ///< as which it is sent
    uint32_t access_address;
    Bits symbols; ///< of the preamble and the address

    /// The trellis steps. LE 1M and LE 2M leave the preamble out, since it may be missing or lie in a gain
    /// step, unless the address changes too seldom to give the timing.
    std::vector<uint8_t> labels{};
    int preamble_steps = 0; ///< how many of them precede the access address
    int end_state = 0;
    std::vector<Complex>
        waveform{}; ///< of those steps: two samples a symbol, from half a symbol before the first

    /// A stage's own tables for this word, made on first use as Tables(word).
    template <typename Tables>
    const Tables& derived() const
    {
        for (const std::any& made : derived_tables)
            if (const auto* tables = std::any_cast<Tables>(&made))
                return *tables;
        return derived_tables.emplace_back().emplace<Tables>(*this);
    }
    mutable std::list<std::any> derived_tables{};
};

/// Each thread keeps the words that it has lately used. A reference outlasts its next thousand calls.
const SyncWord& sync_word(Phy phy, uint32_t access_address);

} // namespace gr::deeptrellis::ble

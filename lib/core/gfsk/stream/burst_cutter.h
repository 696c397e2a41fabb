// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/gfsk/stream/symbol_tracker.h"

namespace gr::deeptrellis::gfsk {

/// What is reported of a signal, in the units of the documented keys.
struct Report {
    double sample; ///< position in the input
    double carrier, mod_index, bt, snr_db, phase_walk, clock_ppm;

    /// Calls `visit(key, value)` for each.
    template <typename Visit>
    void for_each(const Visit& visit) const
    {
        visit("sample", sample);
        visit("carrier", carrier);
        visit("mod_index", mod_index);
        visit("bt", bt);
        visit("snr_db", snr_db);
        visit("phase_walk", phase_walk);
        visit("clock_ppm", clock_ppm);
    }
};

Report report(const Symbol& symbol);

struct Burst {
    std::vector<float> soft; ///< from the first symbol after the sync word
    Report report;           ///< that symbol's position, and the means over the burst
    int sync_errors;
};

/// Cuts what follows each sync word out of a demodulator's symbols.
///
/// The sync word is tested on soft values, so wrong bits are forgiven as far as the signal is weak. Every
/// match starts a burst, even inside another: a false match must not hide the true one.
class BurstCutter {
public:
    /// With `either_polarity`, the inverted sync word gives an inverted burst.
    BurstCutter(std::vector<uint8_t> sync_word, int max_bits, bool either_polarity);

    /// Appends the bursts that these symbols complete.
    void push(const std::vector<Symbol>& symbols, std::vector<Burst>& bursts);

    /// Ends the stream and appends those that are still open.
    void finish(std::vector<Burst>& bursts);

private:
    struct Open {
        std::vector<Symbol> symbols;
        size_t locked_until = 0;
        int sync_errors = 0;
        bool is_inverted = false;
    };

    void look_for_sync(bool is_inverted);
    void close(const Open& open, std::vector<Burst>& bursts) const;

    std::vector<uint8_t> sync_word_;
    size_t max_bits_;
    bool either_polarity_;
    double budget_;
    std::vector<float> recent_; ///< ends with the latest soft values
    std::vector<Open> open_;
};

} // namespace gr::deeptrellis::gfsk

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/detect/scanner.h"
#include "core/band/tones.h"

namespace gr::deeptrellis::ble {

/// Keeps a channel free of tones, without taking a packet's own spectral lines for one.
///
/// It searches where the scanner has already been, since a true tone must show where no packet does. A new
/// tone is subtracted from there on, and the scanner goes back.
class ToneWatch {
public:
    /// How far before the scanner's position a search begins.
    static constexpr int kLookBack = 4096;

    explicit ToneWatch(double samp_rate) : samp_rate_(samp_rate) {}

    /// Subtracts the known tones from the samples that are new, or forgets them if not `enabled`.
    void cancel(dsp::Tape& tape, std::optional<int64_t> end, bool enabled);

    /// Searches, if it is time to. Returns whether a tone was subtracted and the scanner sent back.
    bool find_another(ChannelScanner& scanner);

    /// The next search begins where a resting channel's samples do, before the packet that woke it.
    void wake(int64_t index)
    {
        woke_at_ = index;
        canceller_.skip_to(index);
    }

    bool is_idle() const { return canceller_.is_idle(); }
    const std::vector<double>& frequencies() const { return canceller_.frequencies(); }
    bool has_searched() const { return searched_; }

private:
    std::vector<double> peaks_to_fit(Samples samples);
    bool is_one_of_two_lines(const band::ToneFit& fit, Samples samples, int64_t now);

    struct Pair {
        double frequency;
        int64_t first_seen, last_seen;
    };

    double samp_rate_;
    band::ToneCanceller canceller_;
    std::vector<Pair> pairs_;
    std::vector<double> last_peaks_;
    int64_t end_ = 0, next_search_ = 2304; ///< by when a packet at the very start has been found
    std::optional<int64_t> woke_at_;
    size_t found_this_search_ = 0;
    bool searched_ = false;
};

} // namespace gr::deeptrellis::ble

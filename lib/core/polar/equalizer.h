// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/polar/decoder.h"
#include "core/polar/window.h"

namespace gr::deeptrellis::polar {

struct EqualizerSettings {
    int taps = 5;
    bool is_complex = false;
    Loss loss = Loss::both;
    /// The strongest path brings the first symbol of a frame at most this many samples into the input.
    int max_delay = 0;
    int cancel_passes = 2;
    /// Without the search, this is the paper's Algorithm 2 alone: descent from one tap in the middle.
    bool search = true;
};

struct EqualizerReport {
    Filter filter; ///< for samples of unit power; no taps until there has been a signal
    double loss = 0;
    double decoded = 0; ///< the share of frames that gave a codeword with a good CRC
    double snr_db = 0;  ///< at the output
    bool locked = false;
    bool reset = false; ///< the taps stopped working in this window, so the search began again
    size_t not_finite = 0;
};

/// The syndrome-enabled blind equaliser of Teng and Chen (2020) for polar-coded BPSK at one sample a symbol.
///
/// It adapts on a window of frames and then equalises the same frames. Around the paper's gradient descent it
/// adds a search over starts, signs and delays whenever it is not locked, and cancellation of the
/// interference that a short linear filter leaves.
class Equalizer {
public:
    static constexpr int max_taps = 32;
    static constexpr int max_cancel_passes = 10;
    static constexpr size_t max_window_symbols = size_t{1} << 22;

    Equalizer(Decoder decoder, const EqualizerSettings& settings);

    /// Samples that process() reads before and after those of its frames.
    int history() const { return d_settings.taps - 1; }
    int lookahead() const { return d_settings.max_delay + 2 * d_settings.taps; }
    int branches() const { return d_settings.is_complex ? 2 : 1; }
    int length() const { return d_decoder.code().length(); }

    void require_frames(long long frames) const;

    /// Reads history() + frames * length() + lookahead() samples and writes frames * length() soft bits.
    /// words, the codewords sent, is only for the cross-entropy loss.
    EqualizerReport process(const float* samples, size_t frames, float* soft, const uint8_t* words = nullptr);

private:
    Decoder d_decoder;
    EqualizerSettings d_settings;
    Filter d_filter;
    double d_decoded = 0; ///< smoothed over windows
    bool d_locked = false;
    double d_search_credit;
};

} // namespace gr::deeptrellis::polar

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/dsp/kernels.h"
#include "core/dsp/tape.h"

namespace gr::deeptrellis::ble {

/// A burst of power that could be a packet, whatever its access address. Times count channel samples.
struct PowerBurst {
    int64_t start, end;
    float power;
    SampleBuffer samples; ///< from BurstWatch::kMargin before the start; empty unless they were asked for
};

/// Finds the bursts on one channel that are as narrow and as steady as GFSK, from about 8 dB of SNR.
class BurstWatch {
public:
    static constexpr int kBlock = 64, kMargin = 2 * kBlock;
    /// The longest packet lasts 17.04 ms.
    static constexpr int kLongest = 70000;

    /// Reads what is new on the tape, and appends the bursts that have ended. Those that begin now
    /// keep their samples if that is asked.
    void watch(const dsp::Tape& tape, bool keep_samples, std::vector<PowerBurst>& bursts);

    /// Passes over what is new on the tape.
    void skip(const dsp::Tape& tape);

private:
    void extend(const dsp::Tape& tape, const dsp::Colour& colour, float level);
    void keep(Samples samples);
    bool looks_like_gfsk() const;

    bool keep_samples_ = false; ///< of the burst under way
    int64_t position_ = kMargin;
    float noise_ = INFINITY;
    int blocks_ = 0; ///< of the burst under way
    float level_sum_ = 0, energy_ = 0, correlation_ = 0, flatness_ = 0;
    SampleBuffer samples_;
};

} // namespace gr::deeptrellis::ble

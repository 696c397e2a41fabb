// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Finds steady or slowly moving tones in a stream, and subtracts them.
//
// A tone is fitted afresh to each millisecond or so. That makes a notch about a kilohertz wide, which takes
// next to nothing from a packet.

#include "core/dsp/tape.h"

#include <functional>
#include <optional>

namespace gr::deeptrellis::band {

/// A tone's amplitude and phase through a stretch of samples. Noisy parts count for less.
class ToneFit {
public:
    /// Looks within `reach` of `frequency`, both in radians a sample.
    ToneFit(Samples samples, double frequency, double reach, bool may_wander = true);

    double frequency() const { return frequency_ + turn_; }
    float amplitude() const { return amplitude_; }

    /// The tone's power over the variance of its estimate.
    float significance() const;

    /// Whether the tone is there throughout.
    bool is_steady() const;

    /// Whether the tone shows in the samples for which `counts(first, last)` holds.
    bool shows_where(const std::function<bool(int64_t, int64_t)>& counts) const;

    /// The amplitude of a tone that keeps `offset` radians a sample from this one.
    float partner(Samples samples, double offset) const;

    void subtract_from(float* re, float* im, float share = 1) const;

private:
    /// The samples with the frequency removed, under triangular windows that overlap by half.
    struct Node {
        Complex value;
        float weight; ///< the inverse of its variance, were the rest white noise
        float time, phase = 0;

        float in_phase() const { return (value * phasor(-phase)).real(); }
    };
    static std::vector<Node> nodes_of(Samples samples, double frequency);
    void fit_phases();

    int64_t size_;
    double frequency_, turn_ = 0;
    float amplitude_ = 0, weight_ = 0;
    std::vector<Node> nodes_;
};

constexpr int kToneSearchSamples = 1024;

/// The frequencies of the few strongest narrow peaks in the first kToneSearchSamples, strongest first.
std::vector<double> narrow_peaks(Samples samples);

/// The steady tones near a frequency, where one alone does not fit because they beat. Empty if there are
/// none.
std::vector<ToneFit> beating_tones(Samples samples, double frequency);

/// Keeps subtracting the tones that it is given, until they end.
class ToneCanceller {
public:
    static constexpr size_t kMaxTones = 12;

    bool is_full() const { return frequencies_.size() >= kMaxTones; }

    bool is_idle() const { return frequencies_.empty(); }
    /// In radians a sample.
    const std::vector<double>& frequencies() const { return frequencies_; }
    void clear() { frequencies_.clear(); }

    /// Starts on neighbouring tones, and subtracts them from index `from` to where the others have been.
    /// Returns false, and changes nothing, if there are several and they are gone by then.
    bool add(dsp::Tape& tape, const std::vector<double>& frequencies, int64_t from);

    /// The samples go on at another index, with the same tones.
    void skip_to(int64_t index) { done_ = index; }

    /// Goes on to an index. Returns whether a tone was lost.
    bool advance(dsp::Tape& tape, int64_t until);

private:
    std::vector<double> frequencies_;
    int64_t done_ = 0;
};

} // namespace gr::deeptrellis::band

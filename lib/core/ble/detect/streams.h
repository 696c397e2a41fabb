// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/band/survey.h"
#include "core/ble/spec/signal_model.h"
#include "core/dsp/kernels.h"
#include "core/dsp/noise_floor.h"
#include "core/dsp/tape.h"

#include <deque>

namespace gr::deeptrellis::ble {

/// One channel's recent samples, and the filtered forms of them that the detectors read.
class ChannelStreams {
public:
    /// Indices count channel samples (4 Msps) unless stated. The streams begin with this much silence.
    static constexpr int kHistory = 4096;

    /// The input covers `low_hz` to `high_hz` from the channel's centre.
    ChannelStreams(double low_hz, double high_hz) : survey_(kChannelRate, low_hz, high_hz) {}

    /// Append the channel's samples here, then call update().
    dsp::Tape& wide() { return wide_; }
    const dsp::Tape& wide() const { return wide_; }

    /// Blanks impulses in the new samples and extends the other streams. `cancel` turns cancelled() on.
    void update(bool cancel);

    /// Makes the other streams again from an index on, after wide() has been changed or to skip ahead. Before
    /// it they are silent.
    void restart(int64_t index);

    /// The power of the noise, less the 15 % by which the quietest samples lie under it.
    float noise_floor() const { return 0.85F * floor_.level(); }

    /// The same where the quietest samples were white noise, and 0 where a signal in the band never pauses.
    float white_floor() const
    {
        return knows_noise_ && survey_.centre_floor() < 1.5F * floor_.level() ? noise_floor() : 0;
    }

    /// False for as long as the quietest samples look like a signal.
    bool knows_noise() const { return knows_noise_; }

    /// All streams are final up to this index.
    int64_t ready() const { return 2 * narrow_.end(); }

    /// At half the rate, filtered for a 1 Msym/s signal at any legal carrier offset.
    const dsp::Tape& narrow() const { return narrow_; }

    /// The same after cancelling a dominant signal; silent in the blocks that have none. Read it only within
    /// a thousand of its samples of a block for which is_cancelled() holds.
    const dsp::Tape& cancelled() const { return cancelled_; }
    bool is_cancelled(int64_t index) const;

    band::AirKinds air(int64_t from, int64_t until) const { return survey_.between(from, until); }

    /// A stretch at the full rate, filtered for a 2 Msym/s signal.
    Samples for_2m(int64_t index, int count);

    void forget_before(int64_t index, int64_t wide_index);

private:
    void blank_impulses();
    bool may_hide_a_signal(const dsp::Envelope& block);
    void cancel_block(Samples block, float radius, int64_t at);
    void pad_cancelled(int64_t until);

    dsp::Tape wide_{-kHistory, 0}, narrow_{-kHistory / 2, 0}, cancelled_{-kHistory / 2, 0};
    int64_t blanked_ = 0, cancelled_until_ = 0;
    std::deque<dsp::Envelope> envelopes_; ///< of the blocks from ready() on
    float level_before_ = 0;
    band::Survey survey_;
    dsp::NoiseFloor floor_{0.0005F}; ///< it forgets in about a tenth of a second
    bool knows_noise_ = false;
    SampleBuffer scratch_;
};

} // namespace gr::deeptrellis::ble

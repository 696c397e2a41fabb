// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/band/channelizer.h"
#include "core/band/survey.h"

namespace gr::deeptrellis::band {

/// Tells from the channeliser's spectra when a channel holds no narrow signal, so that it need not even be
/// extracted.
///
/// Over 450 microseconds, the noise in a channel's central megahertz varies by 4.6 %. The weakest LE Coded
/// packet that can be decoded adds 27 %, and every other packet more. Where the sides are raised too, the
/// centre is compared with them instead, in frames brief enough to show a packet between two bursts of Wi-Fi.
class Occupancy {
public:
    /// Reads the frames of a chunk. It leaves out the bins around `tones`, which are in radians a channel
    /// sample.
    void watch(const Channelizer& channelizer, size_t channel, const std::vector<double>& tones = {});

    /// The channel sample from which there has been no narrow signal.
    int64_t quiet_since() const { return quiet_since_; }

    /// The earliest frame in which the signal of the last chunk may have begun. It may lie in the chunk
    /// before.
    int64_t first_frame() const { return first_frame_; }

private:
    /// A weak signal takes a few frames to show, and a strong one shows at once.
    enum class Shows { nothing, weak, strong };

    Shows judge(const Channelizer& channelizer, size_t channel, size_t frame,
                const std::vector<double>& tones);
    Shows judge_brief(const Levels& levels, float noise);

    static constexpr float kCreep = 2e-4F;
    /// Of the centre and its sides.
    std::array<dsp::NoiseFloor, 3> floors_{dsp::NoiseFloor(kCreep), dsp::NoiseFloor(kCreep),
                                           dsp::NoiseFloor(kCreep)};
    Levels last_levels_;
    /// What the centre usually gains for each unit by which the sides rise: where they rise alike, where the
    /// lower does more, and where the upper does. That learns the edges and the echoes of the wide signals
    /// here.
    std::array<float, 3> spills_{1, 0.05F, 0.05F};
    float evidence_ = 0; ///< of a weak signal: the log-likelihood ratio since it was last 0
    float last_ratio_ = 0;
    int64_t quiet_since_ = 0, first_frame_ = 0;
};

} // namespace gr::deeptrellis::band

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/band/channelizer.h"
#include "core/band/survey.h"

namespace gr::deeptrellis::band {

/// Tells from the channeliser's spectrum when a channel holds nothing but noise or a steady wide signal, so
/// that it need not even be extracted.
///
/// Over 450 microseconds, the noise in a channel's central megahertz varies by 4.6 %. The weakest LE Coded
/// packet that can be decoded adds 27 %, and every other packet more.
class Occupancy {
public:
    /// Reads the frames of a chunk.
    void watch(const Channelizer& channelizer, size_t channel);

    /// The channel sample from which there has been nothing else.
    int64_t quiet_since() const { return quiet_since_; }

    /// The earliest frame in which the signal of the last chunk may have begun. It may lie in the chunk
    /// before.
    int64_t first_frame() const { return first_frame_; }

private:
    bool is_wide(const Levels& levels, Channelizer::Steadiness input) const;

    static constexpr float kCreep = 2e-4F;
    std::array<dsp::NoiseFloor, 3> floors_{dsp::NoiseFloor(kCreep), dsp::NoiseFloor(kCreep),
                                           dsp::NoiseFloor(kCreep)}; ///< of the centre and its sides
    Levels last_levels_;
    int64_t quiet_since_ = 0, first_frame_ = 0;
};

} // namespace gr::deeptrellis::band

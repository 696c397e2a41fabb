// SPDX-License-Identifier: GPL-3.0-or-later

// What a stretch of one channel holds, told from the shape of its spectrum before any search.
#pragma once

#include "core/dsp/noise_floor.h"
#include "core/dsp/tape.h"

#include <array>
#include <deque>

namespace gr::deeptrellis::band {

enum class Air : uint8_t {
    noise = 1,  ///< the centre holds no more than it does when all is quiet, whatever the neighbours do
    wide = 2,   ///< it holds more, and so do both sides: Wi-Fi or LTE
    skirt = 4,  ///< it holds more, and one side does: the edge of something, which may hide a narrow signal
    narrow = 8, ///< the centre stands above its sides
};

/// The kinds of air that a stretch holds.
struct AirKinds {
    unsigned bits = 0;
    bool has(Air kind) const { return bits & static_cast<unsigned>(kind); }
    bool is_only(Air kind) const { return bits == static_cast<unsigned>(kind); }
};

/// In hertz from a channel's centre. The first holds a signal of 1 Msym/s at any carrier offset, and the next
/// two lie beside it. The last three are the same for 2 Msym/s.
constexpr std::array<std::array<double, 2>, 6> kSurveyBands{{{-480e3, 480e3},
                                                             {-1050e3, -650e3},
                                                             {650e3, 1050e3},
                                                             {-1000e3, 1000e3},
                                                             {-1700e3, -1300e3},
                                                             {1300e3, 1700e3}}};

/// The mean powers of the bins in those bands. One that lies outside the input's band is infinite.
struct Levels {
    std::array<float, kSurveyBands.size()> of{};

    float centre() const { return of[0]; }
    float lower_side() const { return std::min(of[1], of[2]); }
    float upper_side() const { return std::max(of[1], of[2]); }
    /// The centre over the mean of its sides, for either symbol rate. It is infinite where there are no
    /// sides.
    float bump() const { return over_sides(0); }
    float wide_bump() const { return over_sides(3); }

private:
    float over_sides(size_t band) const
    {
        const float low = std::min(of[band + 1], of[band + 2]), high = std::max(of[band + 1], of[band + 2]);
        return std::isinf(low) ? INFINITY : of[band] / ((std::isinf(high) ? low : (low + high) / 2) + 1e-36F);
    }
};

/// Surveys a channel in frames of 64 microseconds at 4 Msps.
class Survey {
public:
    static constexpr int kFrame = 256, kRun = 4 * kFrame;

    /// The input covers `low_hz` to `high_hz` from the channel's centre.
    Survey(double samp_rate, double low_hz, double high_hz);

    /// Takes the next kRun samples.
    void add(Samples run);

    /// The next samples have this index. What came before counts as noise.
    void restart(int64_t index);
    void forget_before(int64_t index);

    AirKinds between(int64_t from, int64_t until) const;

    /// The power that the noise would have, were it as dense throughout as at the centre.
    float centre_floor() const { return floor_.level(); }

private:
    Levels levels_of(Samples frame) const;
    Air judge(const Levels& levels) const;

    std::array<std::array<int, 2>, kSurveyBands.size()> bins_{};
    dsp::NoiseFloor floor_{0.002F};
    std::deque<Air> frames_;
    int64_t begin_ = 0;
};

} // namespace gr::deeptrellis::band

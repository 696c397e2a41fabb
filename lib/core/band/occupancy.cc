// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/band/occupancy.h"

namespace gr::deeptrellis::band {
namespace {

constexpr float kOccupied = 1.16F; // 3.5 deviations of the noise

// In hertz. The centre holds both of LE Coded's lines at any carrier offset.
constexpr std::array<std::array<double, 2>, 3> kBands{{{-480e3, 480e3}, {-1050e3, -650e3}, {650e3, 1050e3}}};

// In channel samples. Short frames are read in pairs, and in very long ones a short packet would not show.
constexpr int kLongestPaired = 1200, kLongestFrame = 2240, kSettling = 40000;

} // namespace

float Occupancy::Floor::follow(float level)
{
    constexpr float kStep = 0.003F, kFell = 0.7F, kSignal = 1.25F;
    if (level < kFell * level_ && level > 0)
        level_ = level;
    else if (level > 0)
        level_ *= level < level_ ? 1 - kStep : level < kSignal * level_ ? 1 + kStep : 1 + kStep / 16;
    return level_;
}

void Occupancy::watch(const Channelizer& channelizer, size_t channel)
{
    // Weak packets that never pause would pass for the floor, but they do not reach the sides.
    constexpr float kOverSides = 1.06F;
    // A weak packet takes a few frames to show. A strong one shows at once, and wants some noise before it.
    constexpr float kStrong = 1.6F;
    constexpr int64_t kFramesBeforeStrong = 2;
    const int64_t size = channelizer.frame_size(), frames = static_cast<int64_t>(channelizer.frames());
    first_frame_ = 0;
    for (size_t frame = 0; frame < channelizer.frames(); ++frame) {
        std::array<float, 3> levels{}, floors{};
        for (size_t band = 0; band < kBands.size(); ++band) {
            const auto [low, high] = kBands[band];
            const float level = channelizer.level(channel, frame, low / channelizer.out_rate(),
                                                  high / channelizer.out_rate());
            const bool paired = size <= kLongestPaired && last_levels_[band] > 0;
            levels[band] = paired ? (level + last_levels_[band]) / 2 : level;
            last_levels_[band] = level;
            floors[band] = floors_[band].follow(levels[band]);
        }
        const float noise = std::min(floors[0], kOverSides * std::min(floors[1], floors[2]));
        const int64_t end = channelizer.chunk_start() + static_cast<int64_t>(frame + 1) * size;
        if (!(levels[0] <= kOccupied * noise) || end < kSettling || size > kLongestFrame) {
            quiet_since_ = end;
            first_frame_ = std::clamp(static_cast<int64_t>(frame) -
                                          (levels[0] > kStrong * noise ? kFramesBeforeStrong : frames),
                                      -frames, first_frame_);
        }
    }
}

} // namespace gr::deeptrellis::band

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/band/occupancy.h"

#include <utility>

namespace gr::deeptrellis::band {
namespace {

constexpr float kOccupied = 1.16F; // 3.5 deviations of the noise
// Weak packets that never pause would pass for the floor, but they do not reach the sides.
constexpr float kOverSides = 1.06F;
// The weakest LE Coded packet gives 1.35 under a wide signal, for several frames. Real Wi-Fi passes in a few
// of a hundred.
constexpr float kMostBump = 1.25F, kMostWideBump = 1.35F;
// The quietest 16 microseconds of the input, and the channel's density, each over the input's mean.
constexpr float kLeastSteadiness = 0.4F, kLeastShare = 0.2F;
// In channel samples. Short frames are read in pairs, and in very long ones a short packet would not show.
constexpr int kLongestPaired = 1200, kLongestFrame = 2240, kSettling = 40000;

} // namespace

/// A packet may lie in a gap of a wide signal, where a frame's spectrum cannot show it. So the signal must be
/// what fills the input, and that must have no gap.
bool Occupancy::is_wide(const Levels& levels, Channelizer::Steadiness input) const
{
    return input.least > kLeastSteadiness * input.mean && levels.centre() > kLeastShare * input.mean &&
           levels.bump() < kMostBump && levels.wide_bump() < kMostWideBump;
}

void Occupancy::watch(const Channelizer& channelizer, size_t channel)
{
    // A weak packet takes a few frames to show. A strong one shows at once, and wants some noise before it.
    constexpr float kStrong = 1.6F;
    constexpr int64_t kFramesBeforeStrong = 2;
    const int64_t size = channelizer.frame_size(), frames = static_cast<int64_t>(channelizer.frames());
    first_frame_ = 0;
    for (size_t frame = 0; frame < channelizer.frames(); ++frame) {
        Levels levels;
        const auto read = [&](size_t band) {
            const auto [low, high] = kSurveyBands[band];
            const float level = channelizer.level(channel, frame, low / channelizer.out_rate(),
                                                  high / channelizer.out_rate());
            const float last = std::exchange(last_levels_.of[band], level);
            levels.of[band] = size <= kLongestPaired && last > 0 ? (level + last) / 2 : level;
        };
        for (size_t band = 0; band < floors_.size(); ++band) {
            read(band);
            floors_[band].follow(levels.of[band]);
        }
        const float noise =
            std::min(floors_[0].level(), kOverSides * std::min(floors_[1].level(), floors_[2].level()));
        bool is_empty = levels.centre() <= kOccupied * noise;
        const Channelizer::Steadiness input = channelizer.steadiness(frame);
        if (is_empty) {
            std::fill(last_levels_.of.begin() + floors_.size(), last_levels_.of.end(), 0.0F);
        } else {
            for (size_t band = floors_.size(); band < kSurveyBands.size(); ++band)
                read(band);
            // Near the noise, a lower bump already counts.
            is_empty =
                is_wide(levels, input) && (levels.centre() > kStrong * noise || levels.bump() < kOverSides);
        }

        const int64_t end = channelizer.chunk_start() + static_cast<int64_t>(frame + 1) * size;
        if (!is_empty || end < kSettling || size > kLongestFrame) {
            const bool is_strong = levels.centre() > kStrong * noise &&
                                   (levels.bump() > kStrong || input.least < kLeastSteadiness * input.mean);
            quiet_since_ = end;
            first_frame_ =
                std::clamp(static_cast<int64_t>(frame) - (is_strong ? kFramesBeforeStrong : frames), -frames,
                           first_frame_);
        }
    }
}

} // namespace gr::deeptrellis::band

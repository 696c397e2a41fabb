// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/band/occupancy.h"

#include <utility>

namespace gr::deeptrellis::band {
namespace {

// Whole frames, over the noise. The first is 3.5 deviations. Weak packets that never pause would pass for the
// floor, but they do not reach the sides.
constexpr float kOccupied = 1.16F, kStrong = 1.6F, kOverSides = 1.06F;
// The sides count as raised from the first, and the centre then needs no closer look from the second.
constexpr float kRaisedSides = 1.12F, kWholeSureBump = 6;

// Brief frames. The centre of noise varies by 13 %, and its ratio to the sides by 19 %, or more in real
// Wi-Fi. The shortest uncoded packet gives 2 in noise and 2.5 under a wide signal, a decibel below
// sensitivity and cut in half.
constexpr float kBriefRaisedSides = 1.5F, kBriefInNoise = 1.8F;
// Under a wide signal it takes two frames running, since the frames in which Wi-Fi starts or stops vary most.
constexpr float kFirstUnderWide = 1.6F, kSecondUnderWide = 2.3F;
// The edge of a wide signal gives neither. The second is over the higher of the outer sides, for 2 Msym/s.
constexpr float kBriefSureBump = 4.5F, kBriefWideBump = 4;
constexpr float kSidesApart = 3;   // between the sides
constexpr float kWeakSpill = 0.8F; // while the sides are hardly raised
// A centre this far under the floor shows that the floor was a signal with brief pauses.
constexpr float kPause = 0.45F;

// A spill settles where the centre exceeds what is expected by kUsualPeak in one frame of fifty. It rises
// quickly only from far off, so that it does not take in a weak packet before that has shown.
constexpr float kUsualPeak = 1.4F, kSpillRise = 1.015F, kSpillFall = 0.9997F, kQuickRise = 1.15F;
constexpr float kLeastSpill = 0.01F, kMostSpill = 2.4F;

/// Page's test for a weak signal: each frame adds slope (ratio - middle).
struct Weighing {
    float slope, middle, most_ratio;
};
constexpr Weighing kInNoise{16, 1.14F, 1.5F}, kUnderWide{7, 1.22F, 1.6F};
// Noise and Wi-Fi reach the first about once in 5,000 frames.
constexpr float kEnoughEvidence = 7, kMostEvidence = 9;

// In channel samples. Short frames are read in pairs, and in very long ones a short packet would not show.
constexpr int kLongestPaired = 1200, kLongestFrame = 2240, kSettling = 40000;

/// A band's level without the tones in it. `level_of(low, high)` takes cycles a sample.
template <typename LevelOf>
float level_between(double low, double high, const std::vector<double>& tones, const LevelOf& level_of)
{
    constexpr double kNotch = 0.016; // either way: 64 kHz at 4 Msps
    double energy = 0, width = 0;
    for (double from = low; from < high;) {
        double until = high, next = high;
        for (const double tone : tones) {
            if (const double at = tone / (2 * kPi); at + kNotch > from && at - kNotch < until) {
                until = at - kNotch;
                next = at + kNotch;
            }
        }
        if (const float level = until > from ? level_of(from, until) : INFINITY; std::isfinite(level)) {
            energy += level * (until - from);
            width += until - from;
        }
        from = next;
    }
    // With so little left, it is better to stay awake.
    return width > (high - low) / 2 ? static_cast<float>(energy / width) : level_of(low, high);
}

float mean_side(const Levels& levels) { return levels.centre() / levels.bump(); }

} // namespace

Occupancy::Shows Occupancy::judge_brief(const Levels& levels, float noise)
{
    const float centre = levels.centre(), side = mean_side(levels);
    const bool is_wide = side > kBriefRaisedSides * noise;
    const bool is_bump =
        levels.bump() > kBriefSureBump && centre > kBriefSureBump * levels.of[3] / levels.wide_bump();
    const float outer = std::max({levels.of[4], levels.of[5], noise});
    const bool is_double_rate =
        levels.of[3] > (outer < kBriefInNoise * noise ? kBriefInNoise : kBriefWideBump) * outer &&
        centre > kWeakSpill * levels.upper_side();
    if (centre > kBriefInNoise * noise && (is_bump || is_double_rate))
        return Shows::strong;

    const bool is_sloped = !(levels.upper_side() < kSidesApart * levels.lower_side());
    float& spill = spills_[is_sloped ? 1 + (levels.of[1] < levels.of[2]) : 0];
    const float ratio = centre / (noise + (is_wide ? spill : kWeakSpill) * std::max(side - noise, 0.0F));
    if (is_wide) {
        spill *= ratio < kUsualPeak                      ? kSpillFall
                 : is_sloped && ratio > kSecondUnderWide ? kQuickRise
                                                         : kSpillRise;
        spill = std::clamp(spill, kLeastSpill, kMostSpill);
    }
    const Weighing& weighing = is_wide ? kUnderWide : kInNoise;
    evidence_ =
        std::clamp(evidence_ + weighing.slope * (std::min(ratio, weighing.most_ratio) - weighing.middle),
                   0.0F, kMostEvidence);
    const float before = std::exchange(last_ratio_, ratio);
    if (is_wide ? std::min(ratio, before) > kFirstUnderWide && std::max(ratio, before) > kSecondUnderWide
                : ratio > kBriefInNoise)
        return Shows::strong;
    return evidence_ > kEnoughEvidence ? Shows::weak : Shows::nothing;
}

Occupancy::Shows Occupancy::judge(const Channelizer& channelizer, size_t channel, size_t frame,
                                  const std::vector<double>& tones)
{
    const auto read = [&](size_t band, const auto& level_of) {
        const double low = kSurveyBands[band][0] / channelizer.out_rate(),
                     high = kSurveyBands[band][1] / channelizer.out_rate();
        return tones.empty() ? level_of(low, high) : level_between(low, high, tones, level_of);
    };
    Levels levels;
    for (size_t band = 0; band < floors_.size(); ++band) {
        const float level =
            read(band, [&](double low, double high) { return channelizer.level(channel, frame, low, high); });
        const float last = std::exchange(last_levels_.of[band], level);
        levels.of[band] = channelizer.frame_size() <= kLongestPaired && last > 0 ? (level + last) / 2 : level;
        floors_[band].follow(levels.of[band]);
    }
    // A radio's filter may take one side away.
    const auto [lower, upper] = std::minmax({floors_[1].level(), floors_[2].level()});
    const float noise = std::min(floors_[0].level(), kOverSides * (std::isinf(upper) ? lower : upper));
    if (levels.centre() <= kOccupied * noise) {
        evidence_ = 0;
        return Shows::nothing;
    }
    const float side = mean_side(levels);
    if ((side < kRaisedSides * noise && levels.centre() - std::max(side - noise, 0.0F) > kOccupied * noise) ||
        levels.bump() > kWholeSureBump)
        return levels.centre() > kStrong * noise ? Shows::strong : Shows::weak;
    Shows shows = Shows::nothing;
    for (size_t brief = 0; brief < Channelizer::kBriefFrames; ++brief) {
        for (size_t band = 0; band < kSurveyBands.size(); ++band)
            levels.of[band] = read(band, [&](double low, double high) {
                return channelizer.brief_level(channel, frame, brief, low, high);
            });
        for (size_t band = 0; band < floors_.size() && levels.centre() < kPause * noise; ++band)
            floors_[band].follow(kBriefRaisedSides * levels.of[band]);
        shows = std::max(shows, judge_brief(levels, noise));
    }
    return shows;
}

void Occupancy::watch(const Channelizer& channelizer, size_t channel, const std::vector<double>& tones)
{
    // The search wants some noise before a strong signal.
    constexpr int64_t kFramesBeforeStrong = 2;
    const int64_t size = channelizer.frame_size(), frames = static_cast<int64_t>(channelizer.frames());
    first_frame_ = 0;
    for (int64_t frame = 0; frame < frames; ++frame) {
        const Shows shows = judge(channelizer, channel, frame, tones);
        const int64_t end = channelizer.chunk_start() + (frame + 1) * size;
        if (shows != Shows::nothing || end < kSettling || size > kLongestFrame) {
            quiet_since_ = end;
            first_frame_ = std::clamp(frame - (shows == Shows::strong ? kFramesBeforeStrong : frames),
                                      -frames, first_frame_);
        }
    }
}

} // namespace gr::deeptrellis::band

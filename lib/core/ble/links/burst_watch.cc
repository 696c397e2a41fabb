// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/links/burst_watch.h"

namespace gr::deeptrellis::ble {
namespace {

// A block of noise strays by about a fifth of its mean, so this is six deviations.
constexpr float kOverNoise = 2.2F;
// A radio's gain control was seen to step down by 11 dB inside a packet.
constexpr float kBelowBurst = 0.03F;
constexpr float kNoiseFell = 0.25F, kNoiseBlocks = 32;
// From one sample to the next, LE 1M correlates by 0.92, LE 2M by 0.7, Wi-Fi by nothing, and a packet on the
// next channel negatively.
constexpr float kLeastCorrelation = 0.35F;
// Gaussian noise has 0.79, and a packet at 8 dB has 0.85.
constexpr float kLeastFlatness = 0.84F;

/// The power after the filter [1 2 1] / 4, which has a null on the next channel.
float level_of(const dsp::Colour& colour)
{
    return std::max(3 * colour.lag0 + 4 * colour.lag1 + colour.lag2, 0.0F) / (8 * BurstWatch::kBlock);
}

} // namespace

void BurstWatch::watch(const dsp::Tape& tape, bool keep_samples, std::vector<PowerBurst>& bursts)
{
    // The tape may have started afresh.
    for (; position_ < tape.end() && !tape.holds(position_ - kMargin); position_ += kBlock)
        blocks_ = 0;
    for (; position_ + kMargin <= tape.end(); position_ += kBlock) {
        const dsp::Colour colour = dsp::colour(tape.at(position_, kBlock));
        const float level = level_of(colour);
        const bool is_on =
            level > kOverNoise * noise_ && (blocks_ ? level * blocks_ > kBelowBurst * level_sum_
                                                    : colour.lag1 > kLeastCorrelation * colour.lag0);
        if (is_on && blocks_ * kBlock < kLongest) {
            keep_samples_ = blocks_ ? keep_samples_ : keep_samples;
            extend(tape, colour, level);
            continue;
        }
        if (!is_on && looks_like_gfsk()) {
            keep(tape.at(position_, kMargin));
            bursts.push_back({position_ - int64_t{blocks_} * kBlock, position_, level_sum_ / blocks_,
                              std::move(samples_)});
        }
        blocks_ = 0;
        // What outlasts any packet is the new noise level.
        noise_ = is_on || level < kNoiseFell * noise_ ? level : noise_ + (level - noise_) / kNoiseBlocks;
    }
}

void BurstWatch::skip(const dsp::Tape& tape)
{
    position_ = std::max(position_, tape.end());
    blocks_ = 0;
}

void BurstWatch::extend(const dsp::Tape& tape, const dsp::Colour& colour, float level)
{
    if (blocks_ == 0) {
        level_sum_ = energy_ = correlation_ = flatness_ = 0;
        samples_.resize(0);
        keep(tape.at(position_ - kMargin, kMargin));
    }
    // Even the shortest packet fills its second block, and by the fourth the gain has settled.
    if (++blocks_ == 2 || blocks_ == 4)
        flatness_ = std::max(flatness_, dsp::envelope(tape.at(position_, kBlock)).flatness());
    level_sum_ += level;
    energy_ += colour.lag0;
    correlation_ += colour.lag1;
    keep(tape.at(position_, kBlock));
}

void BurstWatch::keep(Samples samples)
{
    if (!keep_samples_)
        return;
    samples_.re.insert(samples_.re.end(), samples.re, samples.re + samples.size);
    samples_.im.insert(samples_.im.end(), samples.im, samples.im + samples.size);
}

bool BurstWatch::looks_like_gfsk() const
{
    return blocks_ >= 2 && flatness_ > kLeastFlatness && correlation_ > kLeastCorrelation * energy_;
}

} // namespace gr::deeptrellis::ble

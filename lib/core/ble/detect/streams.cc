// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/detect/streams.h"

#include "core/ble/cancel/interferer.h"
#include "core/dsp/resampler.h"

#include <array>

namespace gr::deeptrellis::ble {
namespace {

// The shortest packet fills one block, so its edges always lie beside a block as loud as they are.
constexpr int kBlankingBlock = 64;
// Over the typical power nearby. Gaussian noise loses about one sample in 30,000.
constexpr float kImpulsePower = 16;

constexpr int kNarrowReach = 10, kWideReach = 1;
// More than the filter needs, which leaves no part of a vector over.
constexpr int kNarrowExcess = 32, kNarrowRun = 4 * kInterfererBlock;

constexpr std::array kWideTaps{0.27F, 0.46F, 0.27F};

void narrow_down(Samples wide, dsp::Tape& out, int64_t at)
{
    static const std::vector<float> taps = [] {
        auto padded = dsp::low_pass(2 * kNarrowReach + 1, 1.0 / 6, kNarrowReach);
        padded.push_back(0); // fir() takes a whole number of strides
        return padded;
    }();
    const size_t count = (wide.size - kNarrowExcess) / 2;
    dsp::fir(wide.re, taps.data(), taps.size(), out.re(at), count, 2);
    dsp::fir(wide.im, taps.data(), taps.size(), out.im(at), count, 2);
}

} // namespace

void ChannelStreams::blank_impulses()
{
    if (blanked_ + 2 * kBlankingBlock > wide_.end())
        return;
    dsp::Envelope here = dsp::envelope(wide_.at(blanked_, kBlankingBlock));
    for (; blanked_ + 2 * kBlankingBlock <= wide_.end(); blanked_ += kBlankingBlock) {
        const dsp::Envelope next = dsp::envelope(wide_.at(blanked_ + kBlankingBlock, kBlankingBlock));
        const float limit = kImpulsePower * std::max({level_before_, here.typical_power, next.typical_power});
        if (here.peak_power > limit) {
            float *re = wide_.re(blanked_), *im = wide_.im(blanked_);
            for (int i = 0; i < kBlankingBlock; ++i)
                if (power({re[i], im[i]}) > limit)
                    re[i] = im[i] = 0;
        }
        level_before_ = here.typical_power;
        if ((blanked_ - ready()) % kInterfererBlock == 0)
            envelopes_.push_back({});
        envelopes_.back().mean_magnitude += here.mean_magnitude * kBlankingBlock / kInterfererBlock;
        envelopes_.back().mean_power += here.mean_power * kBlankingBlock / kInterfererBlock;
        here = next;
    }
}

void ChannelStreams::update(bool cancel)
{
    blank_impulses();
    while (ready() + kNarrowRun + kNarrowReach <= blanked_) {
        const Samples run = wide_.at(ready() - kNarrowReach, kNarrowRun + kNarrowExcess);
        const int64_t at = narrow_.extend(kNarrowRun / 2);
        narrow_down(run, narrow_, at);
        survey_.add(run.part(kNarrowReach, kNarrowRun));
        for (int from = 0; from < kNarrowRun; from += kInterfererBlock, envelopes_.pop_front())
            if (may_hide_a_signal(envelopes_.front()) && cancel)
                cancel_block(run.part(from, kInterfererBlock + kNarrowExcess),
                             envelopes_.front().mean_magnitude, at + from / 2);
    }
    // A detector reads some way past the last block that was cancelled.
    pad_cancelled(std::min(narrow_.end(), cancelled_until_ + kHistory / 2));
}

void ChannelStreams::restart(int64_t index)
{
    narrow_.restart((index - kHistory) / 2, index / 2);
    cancelled_.restart((index - kHistory) / 2, index / 2);
    blanked_ = index;
    cancelled_until_ = index / 2;
    envelopes_.clear();
    survey_.restart(index);
    level_before_ = dsp::envelope(wide_.at(index - kBlankingBlock, kBlankingBlock)).typical_power;
}

bool ChannelStreams::may_hide_a_signal(const dsp::Envelope& block)
{
    // A lone packet's ripple is only the noise that was heard between packets.
    constexpr float kWellAbove = 3, kMoreThanNoise = 1.5F;
    if (floor_.follow(block.mean_power) || (block.mean_power > 0 && block.mean_power < floor_.level()))
        knows_noise_ = !has_dominant_signal(block);
    return has_dominant_signal(block) &&
           (block.mean_power < kWellAbove * noise_floor() || block.ripple() > kMoreThanNoise * noise_floor());
}

void ChannelStreams::pad_cancelled(int64_t until)
{
    const int64_t count = until - cancelled_.end(), at = cancelled_.extend(count);
    std::fill_n(cancelled_.re(at), count, 0.0F);
    std::fill_n(cancelled_.im(at), count, 0.0F);
}

void ChannelStreams::cancel_block(Samples block, float radius, int64_t at)
{
    // The stream is kept up only around the blocks that have a dominant signal.
    if (cancelled_.end() < at - kHistory / 2)
        cancelled_ = dsp::Tape(at - kHistory / 2, at);
    pad_cancelled(at);
    scratch_.resize(block.size);
    dsp::shrink(block, radius, scratch_.re.data(), scratch_.im.data());
    narrow_down(scratch_.view(), cancelled_, cancelled_.extend(kInterfererBlock / 2));
    cancelled_until_ = cancelled_.end();
}

bool ChannelStreams::is_cancelled(int64_t index) const
{
    return cancelled_.holds(index / 2) && cancelled_.at(index / 2, 1)[0] != Complex();
}

Samples ChannelStreams::for_2m(int64_t index, int count)
{
    const Samples wide = wide_.at(index - kWideReach, count + 2 * kWideReach);
    scratch_.resize(count);
    dsp::fir(wide.re, kWideTaps.data(), kWideTaps.size(), scratch_.re.data(), count);
    dsp::fir(wide.im, kWideTaps.data(), kWideTaps.size(), scratch_.im.data(), count);
    return scratch_.view();
}

void ChannelStreams::forget_before(int64_t index, int64_t wide_index)
{
    wide_.forget_before(std::min(index, wide_index));
    narrow_.forget_before(index / 2);
    survey_.forget_before(index);
    if (cancelled_.holds(index / 2))
        cancelled_.forget_before(index / 2);
}

} // namespace gr::deeptrellis::ble

#include "core/ble/channel_streams.h"

#include "core/ble/interferer.h"
#include "core/ble/signal_model.h"
#include "core/dsp/resampler.h"

namespace gr::deeptrellis::ble {
namespace {

// The shortest packet fills one block, so its edges always lie beside a block as loud as they are.
constexpr int kBlankingBlock = 64;
// Over the typical power nearby. Gaussian noise loses about one sample in 30,000.
constexpr float kImpulsePower = 16;

constexpr int kNarrowReach = 10, kWideReach = 3;

struct NarrowFilter {
    std::vector<float> even, odd;

    NarrowFilter()
    {
        const auto taps = dsp::low_pass(2 * kNarrowReach + 1, 0.68e6 / kChannelRate, kNarrowReach);
        for (size_t k = 0; k < taps.size(); ++k)
            (k % 2 ? odd : even).push_back(taps[k]);
    }
};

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
        here = next;
    }
}

void ChannelStreams::narrow_down(Samples wide, dsp::Tape& out, int64_t at)
{
    static const NarrowFilter filter;
    const size_t pairs = wide.size / 2, count = pairs - kNarrowReach;
    even_.resize(pairs);
    odd_.resize(pairs);
    for (const auto& [in, to] : {std::pair{wide.re, out.re(at)}, std::pair{wide.im, out.im(at)}}) {
        dsp::deinterleave(in, pairs, even_.data(), odd_.data());
        dsp::fir(even_.data(), filter.even.data(), filter.even.size(), to, count);
        dsp::fir(odd_.data(), filter.odd.data(), filter.odd.size(), to, count, true);
    }
}

void ChannelStreams::update(bool cancel)
{
    blank_impulses();
    constexpr int kPadded = kInterfererBlock + 2 * kNarrowReach;
    while (ready() + kInterfererBlock + kNarrowReach <= blanked_) {
        const Samples block = wide_.at(ready() - kNarrowReach, kPadded);
        const int64_t at = narrow_.extend(kInterfererBlock / 2);
        narrow_down(block, narrow_, at);

        cancelled_.extend(kInterfererBlock / 2);
        const auto envelope =
            cancel ? dsp::envelope(block.part(kNarrowReach, kInterfererBlock)) : dsp::Envelope{};
        if (has_dominant_signal(envelope)) {
            scratch_.resize(kPadded);
            dsp::shrink(block, envelope.mean_magnitude, scratch_.re.data(), scratch_.im.data());
            narrow_down(scratch_.view(), cancelled_, at);
        } else {
            std::fill_n(cancelled_.re(at), kInterfererBlock / 2, 0.0F);
            std::fill_n(cancelled_.im(at), kInterfererBlock / 2, 0.0F);
        }
    }
}

bool ChannelStreams::is_cancelled(int64_t index) const { return cancelled_.at(index / 2, 1)[0] != Complex(); }

Samples ChannelStreams::for_2m(int64_t index, int count)
{
    static const auto taps = dsp::low_pass(2 * kWideReach + 1, 1.15e6 / kChannelRate, kWideReach);
    const Samples wide = wide_.at(index - kWideReach, count + 2 * kWideReach);
    scratch_.resize(count);
    dsp::fir(wide.re, taps.data(), taps.size(), scratch_.re.data(), count);
    dsp::fir(wide.im, taps.data(), taps.size(), scratch_.im.data(), count);
    return scratch_.view();
}

void ChannelStreams::forget_before(int64_t index, int64_t wide_index)
{
    wide_.forget_before(std::min(index, wide_index));
    narrow_.forget_before(index / 2);
    cancelled_.forget_before(index / 2);
}

} // namespace gr::deeptrellis::ble

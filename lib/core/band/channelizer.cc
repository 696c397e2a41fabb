// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/band/channelizer.h"

#include "core/dsp/fourier.h"
#include "core/dsp/kernels.h"

#include <cmath>

namespace gr::deeptrellis::band {
namespace {

constexpr double kRateTolerance = 250e-6;
constexpr int kChunk = 3584; // output samples
constexpr int kMinOutSize = 1024;

// Widths of the filter's edges, as shares of the output rate: at the channel's limits, and at the input's.
constexpr double kChannelEdge = 0.075, kInputEdge = 0.015;

double raised_cosine(double inside) { return 0.5 - 0.5 * std::cos(kPi * std::clamp(inside, 0.0, 1.0)); }

/// The simplest fraction close to the ratio, or the ratio itself where that is a simple fraction too.
std::pair<int, int> fraction_near(double ratio)
{
    constexpr int kSimple = 128;
    const auto error = [&](int down) { return std::abs(std::round(ratio * down) / down / ratio - 1); };
    int down = 1;
    while (down <= kSimple && error(down) > 1e-9)
        ++down;
    if (down > kSimple)
        for (down = 1; error(down) > kRateTolerance;)
            ++down;
    return {static_cast<int>(std::lround(ratio * down)), down};
}

} // namespace

Channelizer::Channelizer(double samp_rate, double wanted_rate, const std::vector<double>& offsets_hz)
    : wanted_rate_(wanted_rate), cleaner_(samp_rate)
{
    const auto [up, down] = fraction_near(samp_rate / wanted_rate);
    if (up == down && offsets_hz == std::vector{0.0}) {
        input_.resize(kChunk);
        return;
    }
    int scale = 2 * kOverlapShare;
    while (scale * down < kMinOutSize)
        scale *= 2;
    in_size_ = scale * up;
    out_size_ = scale * down;
    const int overlap = in_size_ / kOverlapShare;
    spectra_.assign(std::max(1, kChunk / (out_size_ - out_size_ / kOverlapShare)),
                    std::vector<Complex>(in_size_));
    previous_spectra_ = spectra_;
    brief_spectra_.resize(spectra_.size());
    // They overlap as the frames do, and there the window tapers, so that a strong signal does not leak far.
    const int brief_size = in_size_ / kBriefFrames, taper = brief_size / kOverlapShare;
    double energy = 0;
    for (int i = 0; i < brief_size; ++i) {
        const double gain = raised_cosine((std::min(i, brief_size - 1 - i) + 0.5) / taper);
        brief_window_.insert(brief_window_.end(), 2, static_cast<float>(gain));
        energy += gain * gain;
    }
    for (float& gain : brief_window_)
        gain *= static_cast<float>(std::sqrt(in_size_ / energy));
    input_.resize(overlap + spectra_.size() * (in_size_ - overlap));
    cleaned_ = filled_ = overlap / 2;

    for (const double offset : offsets_hz) {
        const double bins = offset / samp_rate * in_size_;
        Channel channel;
        channel.bin = static_cast<int>(std::lround(bins));
        channel.leftover = 2 * kPi * (bins - channel.bin) / out_size_;
        channel.lowest = std::max(-out_size_ / 2, -in_size_ / 2 - channel.bin);
        channel.highest = std::min(out_size_ / 2, in_size_ / 2 - channel.bin) - 1;
        std::vector<float> gains;
        for (int k = channel.lowest; k <= channel.highest; ++k) {
            const double gain =
                raised_cosine((out_size_ / 2.0 - std::abs(k)) / (kChannelEdge * out_size_)) *
                raised_cosine((in_size_ / 2.0 - std::abs(k + channel.bin)) / (kInputEdge * out_size_));
            gains.insert(gains.end(), 2, static_cast<float>(gain / in_size_));
        }
        if (gains_.empty() || gains != gains_.back())
            gains_.push_back(gains);
        channel.gains = gains_.size() - 1;
        channels_.push_back(channel);
    }
}

size_t Channelizer::fill(const Complex* samples, size_t count)
{
    const size_t taken = std::min(count, input_.size() - filled_);
    std::copy_n(samples, taken, input_.data() + filled_);
    filled_ += taken;
    return taken;
}

void Channelizer::seal()
{
    // Negating every other sample puts the spectrum's lowest frequency first.
    const float odd = spectra_.empty() ? 1 : -1;
    cleaner_.clean(input_.data() + cleaned_, filled_ - cleaned_, cleaned_ % 2 ? odd : 1,
                   cleaned_ % 2 ? 1 : odd);
    std::fill(input_.data() + filled_, input_.data() + input_.size(), Complex());
}

void Channelizer::transform(size_t frame)
{
    dsp::Fourier::of_thread(in_size_).execute(&input_[frame * (in_size_ - in_size_ / kOverlapShare)],
                                              spectra_[frame].data());
    brief_spectra_[frame].made = std::make_unique<std::once_flag>();
}

void Channelizer::make_brief_spectra(size_t frame) const
{
    const size_t size = in_size_ / kBriefFrames, overlap = in_size_ / kOverlapShare, hop = in_size_ - overlap;
    dsp::Fourier& fourier = dsp::Fourier::of_thread(static_cast<int>(size));
    std::vector<Complex>& bins = brief_spectra_[frame].bins;
    bins.resize(kBriefFrames * size);
    for (size_t brief = 0; brief < kBriefFrames; ++brief) {
        const size_t from = frame * hop + (overlap - overlap / kBriefFrames) / 2 + brief * hop / kBriefFrames;
        dsp::multiply(&input_[from], brief_window_.data(), size, fourier.input());
        fourier.execute(fourier.input(), &bins[brief * size]);
    }
}

float Channelizer::brief_level(size_t index, size_t frame, size_t brief, double low, double high) const
{
    constexpr int kShare = kBriefFrames;
    std::call_once(*brief_spectra_[frame].made, [&] { make_brief_spectra(frame); });
    const Channel& channel = channels_[index];
    const int centre = in_size_ / 2 + channel.bin;
    const int from = (centre + std::max(static_cast<int>(low * out_size_), channel.lowest)) / kShare;
    const int count =
        (centre + std::min(static_cast<int>(high * out_size_), channel.highest)) / kShare - from;
    if (count <= 0)
        return INFINITY;
    return dsp::energy(&brief_spectra_[frame].bins[brief * (in_size_ / kShare) + from], count) / count;
}

void Channelizer::extract(size_t index, dsp::Tape& out, int64_t first_frame) const
{
    if (spectra_.empty()) {
        const int64_t at = out.extend(kChunk);
        dsp::deinterleave(reinterpret_cast<const float*>(input_.data()), kChunk, out.re(at), out.im(at));
    }
    const auto count = static_cast<int64_t>(frames());
    for (int64_t frame = first_frame; frame < count; ++frame)
        extract_frame(channels_[index], frame < 0 ? previous_spectra_[count + frame] : spectra_[frame],
                      frames_done_ + frame, out);
}

float Channelizer::level(size_t index, size_t frame, double low, double high) const
{
    const Channel& channel = channels_[index];
    const int from = std::max(static_cast<int>(low * out_size_), channel.lowest);
    const int count = std::min(static_cast<int>(high * out_size_), channel.highest) - from;
    if (count <= 0)
        return INFINITY;
    return dsp::energy(spectra_[frame].data() + in_size_ / 2 + channel.bin + from, count) / count;
}

void Channelizer::extract_frame(const Channel& channel, const Spectrum& spectrum, int64_t frame,
                                dsp::Tape& out) const
{
    dsp::Fourier& fourier = dsp::Fourier::of_thread(out_size_, dsp::Fourier::Direction::inverse);
    const int overlap = out_size_ / kOverlapShare, hop = out_size_ - overlap;
    const Complex* centre = spectrum.data() + in_size_ / 2 + channel.bin;
    const float* gains = gains_[channel.gains].data();
    Complex* bins = fourier.input();
    std::fill(bins + channel.highest + 1, bins + out_size_ + channel.lowest, Complex());
    dsp::multiply(centre + channel.lowest, gains, -channel.lowest, bins + out_size_ + channel.lowest);
    dsp::multiply(centre, gains - 2 * channel.lowest, channel.highest + 1, bins);

    const int64_t at = out.extend(hop);
    dsp::deinterleave(reinterpret_cast<const float*>(fourier.execute() + overlap / 2), hop, out.re(at),
                      out.im(at));
    // Picking bins mixes from phase 0 in every frame; a real mixer would have run on.
    const int64_t eighths = frame % kOverlapShare * channel.bin % kOverlapShare;
    if (eighths != 0 || channel.leftover != 0)
        dsp::rotate(out.at(at, hop), 2 * kPi * eighths / kOverlapShare - channel.leftover * hop * frame,
                    -channel.leftover, out.re(at), out.im(at));
}

Channelizer::Bins Channelizer::bins(size_t index, size_t frame, double low, double high) const
{
    const Channel& channel = channels_[index];
    const int from = std::clamp(static_cast<int>(low * out_size_), channel.lowest, channel.highest);
    return {spectra_[frame].data() + in_size_ / 2 + channel.bin + from,
            std::min(static_cast<int>(high * out_size_), channel.highest) - from};
}

void Channelizer::next_chunk()
{
    cleaned_ = filled_ = in_size_ / kOverlapShare;
    std::copy(input_.data() + input_.size() - filled_, input_.data() + input_.size(), input_.data());
    spectra_.swap(previous_spectra_);
    frames_done_ += static_cast<int64_t>(spectra_.size());
}

} // namespace gr::deeptrellis::band

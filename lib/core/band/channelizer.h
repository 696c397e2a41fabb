// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/dsp/input_cleaner.h"
#include "core/dsp/tape.h"

#include <memory>
#include <mutex>

namespace gr::deeptrellis::band {

/// Cuts channels out of a stream of any rate by fast convolution: one forward FFT serves them all, and each
/// takes a small inverse FFT of its own bins. The ratio of the two sizes does the resampling.
///
/// It works a chunk of about a millisecond at a time, so results do not depend on how the input arrives.
/// Output sample n lies at input sample n times ratio().
class Channelizer {
public:
    /// The output's rate is within 0.025 % of `wanted_rate`, and flat over 85 % of its band.
    Channelizer(double samp_rate, double wanted_rate, const std::vector<double>& offsets_hz);

    double ratio() const { return static_cast<double>(in_size_) / out_size_; }
    double out_rate() const { return wanted_rate_; }
    uint64_t unusable_samples() const { return cleaner_.unusable(); }

    /// Takes samples until a chunk is full, and returns how many it took.
    size_t fill(const Complex* samples, size_t count);
    bool full() const { return filled_ == input_.size(); }

    /// Makes the chunk ready for transform(); what is missing of it becomes silence.
    void seal();

    /// Frames may be transformed in parallel, and after that channels may be extracted in parallel.
    size_t frames() const { return spectra_.size(); }
    void transform(size_t frame);

    /// Appends the frames from `first_frame` on. Negative ones are in the chunk before, so a channel need not
    /// be extracted until it proves busy.
    void extract(size_t channel, dsp::Tape& out, int64_t first_frame = 0) const;

    /// In output samples. There are no frames where the input is already the one channel.
    int64_t frame_size() const { return out_size_ - out_size_ / kOverlapShare; }
    int64_t chunk_start() const { return frames_done_ * frame_size(); }

    /// The mean power of a frame's bins from `low` to `high`, in cycles an output sample from a channel's
    /// centre.
    float level(size_t channel, size_t frame, double low, double high) const;

    /// A frame has this many brief ones, which tell apart what follows closely in time.
    static constexpr size_t kBriefFrames = 4;

    /// As level(), on the same scale, for one of them. Their spectra are made when a channel first asks.
    float brief_level(size_t channel, size_t frame, size_t brief, double low, double high) const;

    /// Those bins themselves. There are none outside the input's band.
    struct Bins {
        const Complex* values;
        int count;
    };
    Bins bins(size_t channel, size_t frame, double low, double high) const;

    void next_chunk();

private:
    static constexpr int kOverlapShare = 8; ///< frames overlap by an eighth

    using Spectrum = std::vector<Complex>;

    struct Channel {
        int bin;
        double leftover; ///< of the offset beyond the bin, in radians an output sample
        int lowest, highest;
        size_t gains; ///< which of gains_ it uses
    };

    struct BriefSpectra {
        std::unique_ptr<std::once_flag> made = std::make_unique<std::once_flag>();
        std::vector<Complex> bins;
    };

    void make_brief_spectra(size_t frame) const;
    void extract_frame(const Channel& channel, const Spectrum& spectrum, int64_t frame, dsp::Tape& out) const;

    double wanted_rate_;
    int in_size_ = 1, out_size_ = 1;
    dsp::InputCleaner cleaner_;
    std::vector<Complex> input_;
    size_t cleaned_ = 0, filled_ = 0;
    std::vector<Spectrum> spectra_, previous_spectra_;
    std::vector<float> brief_window_;                 ///< twice over for each sample
    mutable std::vector<BriefSpectra> brief_spectra_; ///< of each frame
    std::vector<Channel> channels_;
    /// Twice over for each bin from a channel's lowest to its highest. Most channels share one, to spare the
    /// cache.
    std::vector<std::vector<float>> gains_;
    int64_t frames_done_ = 0;
};

} // namespace gr::deeptrellis::band

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/audio/audio_demodulator.h"

#include "core/gfsk/audio/baseband_detector.h"
#include "core/gfsk/audio/tone_detector.h"
#include "core/gfsk/audio/windows.h"
#include "core/require.h"

namespace gr::deeptrellis::gfsk {
namespace {

// In symbols. A window's margins only help to decide its middle.
constexpr int kHop = 1280, kMargin = 384;

// Es/N0. A real discriminator's noise is flatter than Gaussian, and fits two levels at up to 1.2. So do four
// levels, which are therefore looked for first.
constexpr float kLeastLockSnr = 1.5F;

constexpr double kFilterEdge = 0.3; // in symbol rates

const Demodulator::Settings& checked_for_audio(const Demodulator::Settings& s)
{
    require(s.samples_per_symbol >= 2 && s.samples_per_symbol <= 8192,
            "samples a symbol of audio must be 2 to 8192, not ", s.samples_per_symbol);
    s.check_signal();
    require(s.carrier == 0 ||
                (s.carrier > s.mod_index / 2 && s.carrier + s.mod_index / 2 < s.samples_per_symbol / 2),
            "the tones, at ", s.carrier - s.mod_index / 2, " and ", s.carrier + s.mod_index / 2,
            " symbol rates, must lie between 0 and half the sample rate, which is ",
            s.samples_per_symbol / 2);
    require(s.carrier != 0 || (s.learned.deviation.empty() && s.learned.priors.empty()),
            "a model of a transmitter's phase cannot be used on FM audio");
    return s;
}

/// Tones are sampled twice as often as their band needs, so that they are easy to interpolate.
int audio_oversampling(const Demodulator::Settings& s)
{
    return s.carrier == 0 ? BasebandDetector::kOversampling : 2 * s.oversampling();
}

AudioFilter::Band audio_band(const Demodulator::Settings& s, int oversampling)
{
    const double rate = s.samples_per_symbol, reach = oversampling / 4.0;
    if (s.carrier == 0) {
        const double high = std::min(reach, rate / 2);
        return {-high / rate, high / rate, kFilterEdge / rate, 0};
    }
    // The slopes end at 0 and at half the sample rate, beyond which the tones' images lie.
    const double room = std::min(s.carrier, rate / 2 - s.carrier) - s.mod_index / 2;
    const double edge = std::clamp(room, 0.1, kFilterEdge);
    return {std::max(s.carrier - reach, edge / 2) / rate,
            std::min(s.carrier + reach, (rate - edge) / 2) / rate, edge / rate, s.carrier / rate};
}

} // namespace

AudioDemodulator::AudioDemodulator(const Demodulator::Settings& settings)
    : period_(checked_for_audio(settings).samples_per_symbol), oversampling_(audio_oversampling(settings)),
      limiter_(period_), filter_(audio_band(settings, oversampling_), period_ / oversampling_),
      chooser_(settings.mod_index), held_(static_cast<size_t>(kMargin) * oversampling_), first_held_(-kMargin)
{
    if (settings.carrier == 0) {
        detector_ = std::make_unique<BasebandDetector>(settings.bt, settings.mod_index);
        return;
    }
    detector_ = std::make_unique<ToneDetector>(settings.bt, settings.mod_index, oversampling_ / 2);
    Demodulator::Settings baseband = settings;
    baseband.samples_per_symbol = oversampling_;
    baseband.carrier = 0;
    rival_.emplace(baseband);
}

void AudioDemodulator::push(const float* samples, size_t count, std::vector<Symbol>& symbols)
{
    std::vector<Complex> filtered;
    filter_.push(limiter_.push(samples, count, false), filtered);
    take(filtered, false, symbols);
}

void AudioDemodulator::finish(std::vector<Symbol>& symbols)
{
    std::vector<Complex> filtered;
    filter_.push(limiter_.push(nullptr, 0, true), filtered);
    filter_.finish(filtered);
    take(filtered, true, symbols);
}

void AudioDemodulator::take(const std::vector<Complex>& samples, bool is_last, std::vector<Symbol>& symbols)
{
    held_.insert(held_.end(), samples.begin(), samples.end());
    const double end = first_held_ + static_cast<double>(held_.size()) / oversampling_;
    std::vector<Symbol> own, rivals;
    while (first_held_ + kMargin + (is_last ? -1 : kHop + kMargin) <= end)
        detect(end, own);
    const size_t first = symbols.size();
    if (rival_) {
        rival_->push(samples.data(), samples.size(), rivals);
        if (is_last)
            rival_->finish(rivals);
        for (Symbol& symbol : rivals)
            symbol.position /= oversampling_;
        chooser_.push(own, rivals, is_last, symbols);
    } else {
        symbols.insert(symbols.end(), own.begin(), own.end());
    }
    for (size_t k = first; k < symbols.size(); ++k)
        symbols[k].position *= period_;
}

void AudioDemodulator::detect(double end, std::vector<Symbol>& symbols)
{
    const auto size = static_cast<int64_t>(kHop + 2 * kMargin) * oversampling_;
    held_.resize(std::max<size_t>(held_.size(), size));
    const std::vector<Complex> window(held_.begin(), held_.begin() + size);
    const std::vector<float> eye = detector_->open_eye(window);
    std::vector<Symbol> found = detect_window(*detector_, window, eye);

    const auto index_of = [&](double position) {
        const auto is_before = [&](const Symbol& symbol) { return first_held_ + symbol.position < position; };
        return static_cast<size_t>(std::partition_point(found.begin(), found.end(), is_before) -
                                   found.begin());
    };
    const size_t first = index_of(last_position_ + 0.5),
                 last = index_of(std::min(first_held_ + kMargin + kHop, end - 0.5));
    // A lock that reaches across the seam keeps its number.
    uint32_t number = found[first].lock != 0 && lock_ != 0 ? found[first].lock : 0;
    for (size_t k = first; k < found.size(); ++k) {
        if (found[k].lock != 0 && found[k].lock != number && k < last) {
            number = found[k].lock;
            ++locks_;
        }
        found[k].lock = found[k].lock != 0 && found[k].lock == number ? locks_ : 0;
        lock_ = k < last ? found[k].lock : lock_;
    }
    four_levels_.check(found, first, last, [&](const Symbol& symbol, double late) {
        return symbol.snr < kMostSnrOfFour ? value_at(eye, (symbol.position + 0.5 + late) * kEyeOversampling)
                                           : NAN;
    });
    for (size_t k = first; k < last; ++k) {
        last_position_ = found[k].position += first_held_;
        found[k].lock = found[k].snr < kLeastLockSnr ? 0 : found[k].lock;
        symbols.push_back(found[k]);
        symbols.back().soften_if_unlocked();
    }
    held_.erase(held_.begin(), held_.begin() + int64_t{kHop} * oversampling_);
    first_held_ += kHop;
}

} // namespace gr::deeptrellis::gfsk

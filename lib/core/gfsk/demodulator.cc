#include "core/gfsk/demodulator.h"

#include "core/dsp/kernels.h"
#include "core/dsp/resampler.h"
#include "core/require.h"

namespace gr::deeptrellis::gfsk {
namespace {

// The resampler thinks in hertz, so the symbol rate is called 1 MHz.
constexpr double kSymbolRate = 1e6, kSpacing = 4;

// In symbols. Decisions are held back long enough for a new lock to replace them.
constexpr int kSegment = 128, kProbe = 64, kHeld = kSegment + 32;
constexpr int kHistory = static_cast<int>(kSpacing) * (kHeld + kSegment),
              kLookAhead = static_cast<int>(kSpacing) * (kSegment + 16);

constexpr int kTimings = 3;
constexpr double kCarrierStep = 0.02; // symbol rates
// The search finds an SNR of about 1 in pure noise.
constexpr double kLeastSnr = 1.8, kBetterBy = 1.15;
constexpr float kMaxSoft = 40;

const Demodulator::Settings& checked(const Demodulator::Settings& s)
{
    require(s.samples_per_symbol >= 1 && s.samples_per_symbol <= 1024,
            "samples a symbol must be 1 to 1024, not ", s.samples_per_symbol);
    require(s.bt >= 0.15 && s.bt <= 1000, "BT must be 0.15 to 1000, not ", s.bt);
    require(s.mod_index >= 0.1 && s.mod_index <= 2.5, "the modulation index must be 0.1 to 2.5, not ",
            s.mod_index);
    require(s.max_carrier_offset >= 0 && s.max_carrier_offset <= 0.4,
            "the largest carrier offset must be 0 to 0.4 symbol rates, not ", s.max_carrier_offset);
    return s;
}

Waveforms make_waveforms(const Demodulator::Settings& s)
{
    const int memory = s.bt >= 0.45 ? 1 : s.bt >= 0.28 ? 2 : 3;
    return {{s.bt, 0.88 * s.mod_index, 1.12 * s.mod_index, memory, s.mod_index <= 0.6 ? 2 : 4},
            all_patterns(memory + 1)};
}

} // namespace

Demodulator::Demodulator(const Settings& settings)
    : settings_(checked(settings)),
      resampler_(settings.samples_per_symbol * kSymbolRate, kSpacing * kSymbolRate, {0.0}),
      spacing_(settings.samples_per_symbol / resampler_.ratio()), waveforms_(make_waveforms(settings)),
      trellis_(4, true, [&](unsigned inputs) { return inputs % waveforms_.labels(); }), tape_(-kHistory, 0),
      view_begin_(-kHistory), origin_(-0.5 * waveforms_.shape().memory * spacing_)
{
}

void Demodulator::take_chunk()
{
    resampler_.seal();
    for (size_t frame = 0; frame < resampler_.frames(); ++frame)
        resampler_.transform(frame);
    const int64_t dropped =
        track_ ? std::max<int64_t>(static_cast<int64_t>(track_->search.position()) - kHistory, 0) : 0;
    view_begin_ += dropped;
    tape_.forget_before(view_begin_);
    resampler_.extract(0, tape_);
    resampler_.next_chunk();
    view_ = tape_.at(view_begin_, tape_.end() - view_begin_);
    if (track_)
        track_->search.move_on(view_, dropped);
    else
        track_ = start(origin_ - view_begin_, 0, dsp::envelope(tape_.at(0, kLookAhead)).mean_power);
}

void Demodulator::push(const Complex* samples, size_t count, std::vector<float>& soft)
{
    pushed_ += count;
    for (size_t done = 0; done < count;) {
        done += resampler_.fill(samples + done, count - done);
        if (!resampler_.full())
            continue;
        take_chunk();
        while (track_->search.position() + kLookAhead < view_.size)
            step(soft);
    }
}

void Demodulator::finish(std::vector<float>& soft)
{
    const double end = pushed_ / resampler_.ratio() + origin_;
    while (!track_ || view_begin_ + track_->search.position() < end) {
        if (!track_ || track_->search.position() + kLookAhead >= view_.size)
            take_chunk();
        else
            step(soft);
    }
    const auto beyond =
        static_cast<int>(std::lround((view_begin_ + track_->search.position() - end) / spacing_));
    emit(track_->search.lattice().steps() - beyond, soft);
}

Demodulator::Track Demodulator::start(double position, double frequency, double power) const
{
    const auto index = static_cast<float>(settings_.mod_index);
    const auto amplitude = static_cast<float>(std::max(0.85 * std::sqrt(power), 1e-15));
    const Lock lock{position, spacing_,  {0, static_cast<float>(frequency), 0},
                    index,    amplitude, 0.3F * amplitude * amplitude};
    const auto carrier_spread = static_cast<float>(2 * kPi * kCarrierStep / 3);
    const Dynamics dynamics{{0.05F, carrier_spread * carrier_spread, 0},
                            {1e-4F, 1e-7F, 0},
                            0.0016F * index * index,
                            0.02,
                            1e-6,
                            1e-13};
    Track track{TrackingSearch(view_, lock, dynamics)};
    track.search.enter(waveforms_, trellis_, TrackingSearch::kAnyState);
    return track;
}

double Demodulator::band_power(double position, int symbols, double frequency) const
{
    thread_local SampleBuffer band;
    const int oversampling = waveforms_.shape().oversampling;
    dsp::resample(view_,
                  {position, static_cast<int>(kSpacing) / oversampling, symbols * oversampling, 0,
                   frequency / spacing_},
                  band);
    return dsp::envelope(band.view()).mean_power;
}

void Demodulator::run(Track& track, int symbols) const
{
    static const std::vector<int8_t> unknown(kHeld + kSegment, TrackingSearch::kFree);
    const double from = track.search.position(), before = track.search.level_sum();
    track.search.extend(unknown.data(), symbols);
    const double amplitude = std::max((track.search.level_sum() - before) / symbols, 0.0),
                 signal = amplitude * amplitude;
    const double noise = std::max(band_power(from, symbols, 0) - signal, 1e-3 * signal + 1e-36);
    track.snr = waveforms_.shape().oversampling * signal / noise;
}

bool Demodulator::fits(const Track& track, double from) const
{
    // A constant envelope's ripple shows the true noise; a misfit well beyond that is a false lock.
    constexpr double kNoisePerRipple = 2, kSlack = 1.6, kGoodEnough = 20;
    const float flatness =
        dsp::envelope(view_.part(static_cast<int64_t>(from), static_cast<int64_t>(kSegment * kSpacing)))
            .flatness();
    const double ripple_snr =
        flatness > 0.86F ? kSpacing / (kNoisePerRipple * (1 - flatness) + 1e-6) - kSpacing : 0;
    return track.snr > std::max(kLeastSnr, std::min(ripple_snr / kSlack / kSlack, kGoodEnough));
}

double Demodulator::onset(double from, double until) const
{
    // The split into a quieter and a louder part that is likeliest, if it is likely enough.
    constexpr double kLeastEvidence = 8, kStep = 2 * kSpacing;
    std::vector<double> energy{0};
    for (int i = 0; from + (i + 1) * kStep <= until; ++i)
        energy.push_back(energy.back() + 1e-30 +
                         dsp::envelope(view_.part(static_cast<int64_t>(from + i * kStep), kStep)).mean_power);
    const int count = static_cast<int>(energy.size()) - 1;
    double best = kLeastEvidence, position = from;
    for (int split = 1; split < count - kProbe / 4; ++split) {
        const double all = energy.back() / count, before = energy[split] / split,
                     after = (energy.back() - energy[split]) / (count - split);
        const double evidence =
            kStep * (split * std::log(all / before) + (count - split) * std::log(all / after));
        if (after > before && evidence > best) {
            best = evidence;
            position = from + split * kStep;
        }
    }
    return position;
}

void Demodulator::try_to_relock(double from, std::vector<float>& soft)
{
    const double now = track_->search.position(), probe_at = now - kProbe * spacing_;
    const double power = band_power(probe_at, kProbe, 0);
    if (!(power > 0))
        return;
    std::optional<Track> best;
    const auto reach = static_cast<int>(std::lround(settings_.max_carrier_offset / kCarrierStep - 0.01));
    for (int carrier = -reach; carrier <= reach; ++carrier) {
        for (int timing = 0; timing < kTimings; ++timing) {
            Track probe =
                start(probe_at + spacing_ * (timing - 1) / kTimings, 2 * kPi * kCarrierStep * carrier, power);
            run(probe, kProbe);
            if (!best || probe.snr > best->snr)
                best = probe;
        }
    }
    if (best->snr < kLeastSnr)
        return;

    // Going over the whole stretch again, from the probe's carrier and timing, shows whether it was luck.
    const int held = track_->search.lattice().steps();
    const double earliest = now - held * spacing_, end = best->search.position();
    const int symbols =
        std::min(static_cast<int>(std::lround((end - onset(earliest, now)) / spacing_)), held);
    Track fresh = start(end - symbols * spacing_, best->search.frequency(), power);
    const int recent = std::min(symbols, static_cast<int>((now - from) / spacing_));
    if (symbols > recent)
        run(fresh, symbols - recent);
    run(fresh, recent);
    const bool is_first = emitted_ == 0 && held == kSegment;
    if (fresh.snr < kLeastSnr || fresh.snr < (is_first ? 1 : kBetterBy) * track_->snr)
        return;
    emit(held - symbols, soft);
    track_ = fresh;
}

void Demodulator::step(std::vector<float>& soft)
{
    const double from = track_->search.position();
    const bool is_first = track_->search.lattice().steps() == 0;
    run(*track_, kSegment);
    if (is_first || !fits(*track_, from))
        try_to_relock(from, soft);
    emit(track_->search.lattice().steps() - kHeld, soft);
}

void Demodulator::emit(int symbols, std::vector<float>& soft)
{
    if (symbols <= 0)
        return;
    Lattice& lattice = track_->search.lattice();
    const std::vector<float> values = lattice.soft_trace(track_->search.best_state(), kMaxSoft);
    soft.insert(soft.end(), values.begin(), values.begin() + symbols);
    lattice.forget(symbols);
    emitted_ += symbols;
}

} // namespace gr::deeptrellis::gfsk

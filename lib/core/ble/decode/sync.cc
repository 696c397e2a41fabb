// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/decode/sync.h"

#include "core/ble/decode/phase_noise.h"
#include "core/ble/decode/thresholds.h"
#include "core/dsp/fourier.h"
#include "core/dsp/kernels.h"
#include "core/dsp/resampler.h"

namespace gr::deeptrellis::ble {
namespace {

using namespace decoding;

constexpr float kFaintest = 1e-15F;

/// The known symbols as received, at two samples a symbol, and with their modulation removed.
class KnownPart {
public:
    KnownPart(Samples samples, const Sighting& sighting, const SyncWord& word)
        : waveform_(word.waveform), sps_(sighting.samples_per_symbol()),
          frequency_(2 * kPi * sighting.carrier_hz / symbol_rate(sighting.phy))
    {
        const int step_symbols = address_step(sighting.phy);
        start_ = sighting.position - (word.preamble_steps * step_symbols + 0.5) * sps_;
        dsp::resample(samples,
                      {start_ + sps_ / 4, static_cast<int>(std::lround(sps_ / 2)),
                       static_cast<int>(waveform_.size()), frequency_ / 4, frequency_ / sps_},
                      received_);
    }

    Samples received() const { return received_.view().part(2 * skipped_, 2 * symbols()); }
    int symbols() const { return static_cast<int>(waveform_.size()) / 2 - skipped_; }
    void skip(int symbols) { skipped_ = symbols; }

    /// The unmodulated carrier, summed over runs of `length` symbols.
    std::vector<Complex> sums(int length, const Complex* waveform = nullptr) const
    {
        std::vector<Complex> result(symbols() / length);
        const Samples samples = received();
        const Complex* expected = (waveform ? waveform : waveform_.data()) + 2 * skipped_;
        for (int run = 0, i = 0; run < static_cast<int>(result.size()); ++run)
            for (const int end = i + 2 * length; i < end; ++i)
                result[run] += samples[i] * std::conj(expected[i]);
        return result;
    }

    /// The lock for a carrier found in sums() whose phase, frequency and slope hold `time` symbols in.
    gfsk::Lock lock(gfsk::Motion carrier, float time, float amplitude) const
    {
        carrier.advance(-time);
        carrier.phase += static_cast<float>(std::remainder(frequency_ * skipped_, 2 * kPi));
        carrier.frequency += static_cast<float>(frequency_);
        amplitude = std::max(amplitude, kFaintest);
        const float signal = amplitude * amplitude;
        const float noise = std::max(dsp::envelope(received()).mean_power - signal, 1e-3F * signal);
        return {start_ + skipped_ * sps_, sps_, carrier, 0.5F, amplitude, noise};
    }

private:
    const std::vector<Complex>& waveform_;
    double sps_, frequency_, start_;
    int skipped_ = 0;
    SampleBuffer received_;
};

float energy(const std::vector<Complex>& values)
{
    float sum = 0;
    for (const Complex value : values)
        sum += power(value);
    return sum;
}

/// The sum over the first `count` values of each times the conjugate of the one before.
Complex neighbour_product(const std::vector<Complex>& values, size_t count)
{
    Complex sum;
    for (size_t k = 1; k < count; ++k)
        sum += values[k] * std::conj(values[k - 1]);
    return sum;
}

/// A sync word's waveform at modulation indices from 0.3 to 0.7.
struct IndexGrid {
    static constexpr int kCount = 5;
    static float at(float step) { return 0.3F + 0.1F * step; }

    explicit IndexGrid(const SyncWord& word)
    {
        double phase = 0;
        for (const Complex sample : word.waveform) {
            phase += std::arg(sample * phasor(-phase));
            for (int k = 0; k < kCount; ++k)
                waveforms[k].push_back(phasor(phase * at(k) / 0.5));
        }
    }
    std::array<std::vector<Complex>, kCount> waveforms;
};

/// From microseconds.
gfsk::Dynamics in_symbols(Phy phy, gfsk::Dynamics dynamics)
{
    const auto period = static_cast<float>(1e6 / symbol_rate(phy)), squared = period * period;
    dynamics.start.slope *= squared * squared;
    const gfsk::Motion noise = dynamics.noise;
    dynamics.noise = {noise.phase * period, noise.frequency * period * squared,
                      noise.slope * period * squared * squared};
    return dynamics;
}

Sync acquire_uncoded(Samples samples, const Sighting& sighting, const SyncWord& word, bool only_if_confirmed)
{

    constexpr double kSearchRadians = 0.55;

    const KnownPart known(samples, sighting, word);
    const auto sums = known.sums(1);
    const dsp::Tone tone = dsp::strongest_tone(sums, 128, kSearchRadians);
    Sync sync;
    sync.confirmed = power(tone.sum) > kLeastCoherence * sums.size() * energy(sums);
    if (!sync.confirmed && only_if_confirmed)
        return sync;

    const float amplitude = std::abs(tone.sum) / (2 * known.symbols());
    sync.steady = sync.agile = known.lock({std::arg(tone.sum), static_cast<float>(tone.frequency), 0},
                                          known.symbols() / 2.0F, amplitude);
    const dsp::Envelope envelope = dsp::envelope(known.received());
    const float misfit = 1 - amplitude * amplitude / envelope.mean_power;
    const double carrier_hz = sync.steady.carrier.frequency / (2 * kPi) * symbol_rate(sighting.phy);
    sync.confirmed &= misfit < kMisfitPerRipple * (1 - envelope.flatness()) + kTransmitterMisfit &&
                      std::abs(carrier_hz) < kMostCarrierHz;
    sync.labels = word.labels;
    return sync;
}

/// The best chirp through the first chips, where the wobble's curvature does not matter yet.
gfsk::Motion strongest_chirp(const std::vector<Complex>& chips, int count)
{
    constexpr int kSlopes = 6;
    constexpr double kSlopeStep = 2 * kPi * 75e-6, kSearchRadians = 2 * kPi * 0.1 * kChipSymbols;
    std::vector<Complex> flattened(count);
    gfsk::Motion best;
    float peak = -1;
    for (int step = -kSlopes; step <= kSlopes; ++step) {
        const double curve = 0.5 * step * kSlopeStep * kChipSymbols * kChipSymbols,
                     first = -(count - 1) / 2.0;
        Complex undo = phasor(-curve * first * first), turn = phasor(-curve * (2 * first + 1));
        const Complex bend = phasor(-2 * curve);
        for (int k = 0; k < count; ++k, undo *= turn, turn *= bend)
            flattened[k] = chips[k] * undo;
        const dsp::Tone tone = dsp::strongest_tone(flattened, 128, kSearchRadians);
        if (power(tone.sum) > peak) {
            peak = power(tone.sum);
            best = {std::arg(tone.sum), static_cast<float>(tone.frequency / kChipSymbols),
                    static_cast<float>(step * kSlopeStep)};
        }
    }
    return best;
}

/// Half of an S=8 signal's power is the same whatever the data, so any S=8 packet fits any address by half.
/// This looks at the other half, over the address's chips.
bool address_fits(const std::vector<Complex>& aligned, const SyncWord& word)
{
    constexpr int kChips = 2 * kAddressBits, kChipSamples = 2 * kChipSymbols;

    const Complex* seen = aligned.data() + aligned.size() - kChips * kChipSamples;
    const Complex* expected = word.waveform.data() + word.waveform.size() - kChips * kChipSamples;
    float data = 0, data_squares = 0, pilot = 0, pilot_squares = 0;
    for (int chip = 0; chip < kChips; ++chip) {
        float chip_data = 0, chip_pilot = 0;
        for (int i = chip * kChipSamples; i < (chip + 1) * kChipSamples; ++i) {
            const Complex sample = seen[i] * expected[i];
            chip_pilot += sample.real() * expected[i].real();
            chip_data += sample.imag() * expected[i].imag();
        }
        data += chip_data;
        data_squares += chip_data * chip_data;
        pilot += chip_pilot;
        pilot_squares += chip_pilot * chip_pilot;
    }
    const float deviation = std::sqrt(std::max(2 * (pilot_squares - pilot * pilot / kChips), 0.0F));
    return data > 0 && pilot > 0 && data * data > kLeastChipCorrelation * kChips * data_squares &&
           pilot * pilot > kLeastChipCorrelation * kChips * pilot_squares &&
           data > kLeastDataShare * pilot - kDataDeviations * deviation;
}

Sync acquire_coded(Samples samples, const Sighting& sighting, const SyncWord& word)
{

    constexpr double kSearchRadians = 2 * kPi * 0.06 * kChipSymbols;
    constexpr int kChirpChips = 32;

    Sync sync;
    sync.labels = word.labels;
    KnownPart known(samples, sighting, word);
    const int preamble = preamble_symbols(sighting.phy);
    const auto power_from = [&](int symbol, int count) {
        return dsp::envelope(known.received().part(2 * symbol, 2 * count)).mean_power;
    };
    const float address_power = power_from(preamble, known.symbols() - preamble);
    for (const int half : {0, 1}) {
        const float preamble_power = power_from(half * preamble / 2, preamble / 2);
        if (preamble_power > kMostGainStep * address_power ||
            address_power > kMostGainStep * preamble_power) {
            known.skip(preamble);
            sync.labels.erase(sync.labels.begin(), sync.labels.begin() + word.preamble_steps);
            break;
        }
    }

    const auto chips = known.sums(kChipSymbols);
    // The product of neighbours gives the amplitude whatever the carrier does.
    const Complex neighbours = neighbour_product(chips, chips.size());
    const float amplitude = std::sqrt(std::abs(neighbours) / chips.size()) / (2 * kChipSymbols);
    const dsp::Tone tone = dsp::strongest_tone(chips, 512, kSearchRadians);
    sync.steady = known.lock({std::arg(tone.sum), static_cast<float>(tone.frequency / kChipSymbols), 0},
                             known.symbols() / 2.0F, amplitude);
    // A strong packet whose carrier stands still leaves the agile tracker nothing to find.

    const bool is_still =
        sync.snr() > kStillSnr && std::abs(tone.sum) > kStillCoherence * amplitude * 2 * known.symbols();
    sync.agile = is_still ? sync.steady
                          : known.lock(strongest_chirp(chips, kChirpChips), kChirpChips * kChipSymbols / 2.0F,
                                       amplitude);

    float best_level = -1;
    for (const Agility agility : {Agility::steady, Agility::agile}) {
        if (is_still && agility == Agility::agile)
            break;
        std::vector<Complex> aligned;
        aligned.reserve(word.waveform.size());
        gfsk::TrackingSearch search(samples, sync.lock(agility), dynamics(sighting.phy, agility));
        search.follow(signal_model(Phy::s8).lean, sync.labels, &aligned);
        sync.confirmed |= address_fits(aligned, word);
        if (const float level = search.measurement().amplitude; level > best_level) {
            best_level = level;
            sync.likeliest = agility;
        }
    }
    sync.steady.amplitude = sync.agile.amplitude = std::max(best_level, kFaintest);
    return sync;
}

} // namespace

gfsk::Dynamics dynamics(Phy phy, Agility agility)
{
    // In radians and microseconds. The wobble's slope reaches 2.5e-3, and the coded PHYs' chirp search finds
    // it.
    gfsk::Motion start{0.25F, 1.6e-3F, 3e-6F}, noise{1e-5F, 1e-8F, 1.2e-8F};
    if (agility == Agility::steady) {
        start.slope = is_coded(phy) ? 5e-11F : 4e-10F;
        noise = {1e-5F, 1e-9F, 1e-15F};
    }
    if (is_coded(phy)) {
        start.phase = 0.06F;
        start.frequency = agility == Agility::steady ? 1e-6F : 1e-4F;
        start.slope = agility == Agility::steady ? start.slope : 3e-7F;
    }
    const float index = agility == Agility::steady ? 0.02F : 0.035F;
    const double timing = is_coded(phy) ? 0.1 : 0.15, clock = 60e-6;
    return in_symbols(phy, {start, noise, index * index, timing * timing, clock * clock, 1e-16});
}

gfsk::Dynamics loose_dynamics(Phy phy, float wander)
{
    // A tracker that believed a high SNR would follow each sample's phase, and swing when the amplitude rose.
    constexpr float kIndex = 0.04F, kMostSnr = 10, kAmplitudeMemory = 32;
    constexpr double kTiming = 0.2, kClock = 600e-6;
    const gfsk::Motion start{0.25F, is_coded(phy) ? 1e-3F : 1e-2F, 3e-6F},
        noise{wander, wander * wander / 16, 1.2e-8F};
    return in_symbols(phy, {start, noise, kIndex * kIndex, kTiming * kTiming, kClock * kClock, 1e-14,
                            kMostSnr, kAmplitudeMemory});
}

Sync acquire_loosely(Samples samples, const Sighting& sighting, float phase_noise)
{
    constexpr std::array kWanders{0.003F, 0.02F, 0.1F};
    constexpr float kWanderPerVariance = 0.2F; // for phase noise as quick as a HackRF's
    const SyncWord& word = sync_word(sighting.phy, sighting.access_address);
    const KnownPart known(samples, sighting, word);
    const int run = is_coded(sighting.phy) ? kChipSymbols : 1;

    std::array<std::vector<Complex>, IndexGrid::kCount> sums;
    std::array<float, IndexGrid::kCount> likeness{};
    for (size_t k = 0; k < sums.size(); ++k) {
        sums[k] = known.sums(run, word.derived<IndexGrid>().waveforms[k].data());
        likeness[k] = std::abs(neighbour_product(sums[k], sums[k].size()));
    }
    const auto best = std::max_element(likeness.begin(), likeness.end()) - likeness.begin();
    const auto middle = std::clamp<ptrdiff_t>(best, 1, IndexGrid::kCount - 2);
    const float curve = 2 * likeness[middle] - likeness[middle - 1] - likeness[middle + 1];
    const float step =
        curve > 0 ? middle + 0.5F * (likeness[middle + 1] - likeness[middle - 1]) / curve : best;

    // A carrier that is still settling is taken where the tracker begins.
    const std::vector<Complex>& seen = sums[best];
    const float turn = std::arg(neighbour_product(seen, seen.size() / 2));
    const Complex opening = seen[0] * phasor(turn) + seen[1] + seen[2] * phasor(-turn);
    const SignalAndNoise levels = by_envelope(known.received());
    gfsk::Lock lock = known.lock({std::arg(opening), turn / run, 0}, 1.5F * run, std::sqrt(levels.signal));
    lock.noise = std::max(levels.noise, 1e-3F * lock.amplitude * lock.amplitude);
    lock.index = IndexGrid::at(std::clamp(step, -0.2F, IndexGrid::kCount - 0.8F));

    Sync sync{false, lock, lock, Agility::agile, word.labels, word.end_state, kWanders.back()};
    if (!is_coded(sighting.phy))
        sync.end_state = signal_model(word.phy).loose_trellis.walk(0, word.symbols);
    float best_level = 0;
    for (const float wander : kWanders) {
        gfsk::TrackingSearch search(samples, lock, loose_dynamics(sighting.phy, wander));
        search.follow(signal_model(word.phy).loose, word.labels);
        if (const float level = search.measurement().amplitude; level > best_level) {
            best_level = level;
            sync.wander = wander;
        }
    }
    sync.wander =
        std::max(sync.wander, std::min(kWanderPerVariance * phase_noise * phase_noise, kWanders.back()));
    return sync;
}

Sync acquire(Samples samples, const Sighting& sighting, bool only_if_confirmed)
{
    const SyncWord& word = sync_word(sighting.phy, sighting.access_address);
    Sync sync = is_coded(sighting.phy) ? acquire_coded(samples, sighting, word)
                                       : acquire_uncoded(samples, sighting, word, only_if_confirmed);
    sync.end_state = word.end_state;
    return sync;
}

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/decode/echo_sync.h"

#include "core/dsp/fir_fit.h"
#include "core/dsp/fourier.h"
#include "core/dsp/kernels.h"
#include "core/dsp/resampler.h"

#include <numeric>

namespace gr::deeptrellis::ble {
namespace {

using gfsk::Echoes;

// The power expected of each tap. Echoes die away, and a search needs the strong ones early.
constexpr std::array<double, Echoes::kTaps> kProfile{0.1,  0.25, 0.3,  0.3,  0.2,  0.12,
                                                     0.08, 0.06, 0.04, 0.03, 0.02, 0.015};
constexpr int kMainTap = 3;

// The search tries taps from this many symbols before a sighting, which may lie on a late echo.
constexpr int kEarlySymbols = 4, kSearchTaps = 20;
constexpr std::array kIndices{0.46, 0.5, 0.54};

constexpr int kPadding = gfsk::EchoTable::kHistoryBits;
constexpr double kLeastNoise = 3e-3; // of the signal: what a real transmitter leaves
constexpr double kLeastPower = 1e-30;

/// With the preamble's pattern continued backwards, so that the first step has a history.
Bits padded(Bits symbols)
{
    const Bits start(symbols.begin(), symbols.begin() + kPadding);
    symbols.insert(symbols.begin(), start.begin(), start.end());
    return symbols;
}

int first_symbol(const Sighting& sighting, const Sync& sync)
{
    return known_symbols(sighting.phy) - static_cast<int>(sync.labels.size()) * address_step(sighting.phy);
}

/// Completes a sync whose labels are set, for a search with echoes.
void set_history(Sync& sync, const Sighting& sighting)
{
    const Bits known = sync_word(sighting.phy, sighting.access_address).symbols, all = padded(known);
    unsigned history = 0;
    for (int k = 0; k < kPadding; ++k)
        history = history << 1 | all[first_symbol(sighting, sync) + k];
    sync.steady.history = sync.agile.history = history;
    if (!is_coded(sighting.phy))
        sync.end_state = signal_model(sighting.phy).echo_trellis.walk(0, known);
}

std::vector<double> loading(double noise_over_signal)
{
    std::vector<double> result;
    result.reserve(kProfile.size());
    for (const double share : kProfile)
        result.push_back(std::clamp(noise_over_signal, kLeastNoise, 10.0) / share);
    return result;
}

void set_echoes(Sync& sync, const dsp::FirFit::Solution& fit, int rows)
{
    // A fit takes about this many samples' worth of the noise for signal.
    constexpr double kFreedom = 7;
    const double signal = std::max(fit.signal, kLeastPower);
    auto echoes = std::make_shared<Echoes>(Echoes{kBt, {}});
    for (int m = 0; m < Echoes::kTaps; ++m)
        echoes->taps[m] = fit.taps[m] / static_cast<float>(std::sqrt(signal));
    for (gfsk::Lock* lock : {&sync.steady, &sync.agile}) {
        lock->echoes = echoes;
        lock->amplitude = static_cast<float>(std::sqrt(signal));
        lock->noise =
            static_cast<float>(std::max(fit.residual * rows / (rows - kFreedom), kLeastNoise * signal));
    }
}

/// The same signal as a channel of one tap.
Sync with_one_tap(Sync sync, const Sighting& sighting)
{
    auto echoes = std::make_shared<Echoes>(Echoes{kBt, {}});
    echoes->taps[kMainTap] = 1;
    for (gfsk::Lock* lock : {&sync.steady, &sync.agile}) {
        lock->echoes = echoes;
        lock->position -= kMainTap / 2.0 * lock->samples_per_symbol;
        lock->carrier.advance(-kMainTap / 2.0F);
    }
    set_history(sync, sighting);
    return sync;
}

/// The normal equations along a sync's track, and how many samples they hold.
std::pair<dsp::FirFit, int> fit_along(Samples samples, const Sighting& sighting, const Sync& sync,
                                      int whitening, const Packet& packet)
{
    const bool known_only = packet.pdu.empty();
    const std::vector<Complex> sent = gfsk::centred_waveform(
        padded(known_only ? sync_word(sighting.phy, sighting.access_address).symbols
                          : symbols(packet.phy, sighting.access_address, packet.body(), whitening)),
        kBt, known_only ? sync.steady.index : packet.measurement.index);
    const std::vector<Complex> aligned = align(samples, sighting, sync, sync.likeliest, whitening, packet);

    const int offset = 2 * (kPadding + first_symbol(sighting, sync) - 1);
    const int until = static_cast<int>(std::min(offset + aligned.size(), sent.size()));
    std::vector<Complex> received(until);
    for (int n = offset; n < until; ++n)
        received[n] = aligned[n - offset] * sent[n];
    const int from = std::max(offset, 2 * kPadding + Echoes::kTaps);
    return {dsp::FirFit(sent, received, from, until, Echoes::kTaps), until - from};
}

/// The known symbols at one modulation index, ready to be correlated at every delay.
struct Template {
    static constexpr int kFrom = 2 * (kEarlySymbols + 1);
    static constexpr int kColumns =
        (kSearchTaps + dsp::kColumnGroup - 1) / dsp::kColumnGroup * dsp::kColumnGroup;
    SampleBuffer weights; ///< [sample][delay]

    int size() const { return static_cast<int>(weights.size()) / kColumns; }
};

/// One for each of kIndices.
struct Templates {
    explicit Templates(const SyncWord& word)
    {
        constexpr double kLoading = 1.5;
        for (const double index : kIndices) {
            const std::vector<Complex> sent = gfsk::centred_waveform(word.symbols, kBt, index);
            const dsp::FirFit fit(sent, sent, Template::kFrom, static_cast<int>(sent.size()), kSearchTaps);
            const auto rows = fit.whitened(sent, kLoading);
            SampleBuffer weights(rows.front().size() * Template::kColumns);
            for (size_t row = 0; row < rows.size(); ++row) {
                for (size_t i = 0; i < rows[row].size(); ++i) {
                    weights.re[i * Template::kColumns + row] = rows[row][i].real();
                    weights.im[i * Template::kColumns + row] = rows[row][i].imag();
                }
            }
            by_index.push_back({std::move(weights)});
        }
    }
    std::vector<Template> by_index;
};

const Template& template_for(const Sighting& sighting, size_t index)
{
    return sync_word(sighting.phy, sighting.access_address).derived<Templates>().by_index.at(index);
}

/// The offset and the height of a parabola's peak, from three equally spaced values around it.
std::pair<double, double> vertex(double below, double middle, double above)
{
    const double curve = 2 * middle - below - above;
    const double shift = curve > 0       ? std::clamp(0.5 * (above - below) / curve, -1.3, 1.3)
                         : above > below ? 1
                                         : -1;
    return {shift, middle + shift * (0.5 * (above - below) - 0.5 * shift * curve)};
}

struct Carrier {
    double frequency; ///< radians a sample
    double explained; ///< the share of the energy
};

/// `received` has unit power.
Carrier best_carrier(Samples received, const Template& known, bool coded)
{
    // LE Coded's detector is within a few kilohertz. Echoes can put the other's anywhere in the legal range.
    constexpr int kSize = 128;
    const int run = coded ? 16 : 2, reach = coded ? 30 : 40;
    const int count = known.size(), runs = count / run;
    constexpr int kColumns = Template::kColumns;
    thread_local SampleBuffer sums;
    sums.resize(static_cast<size_t>(runs) * kColumns);
    for (int64_t at = 0; at < runs; ++at)
        dsp::correlate(received.part(Template::kFrom + at * run, run), 1, run,
                       known.weights.view().part(at * run * kColumns, int64_t{run} * kColumns), kColumns,
                       &sums.re[at * kColumns], &sums.im[at * kColumns]);
    std::array<float, kSize> energies{};
    dsp::Fourier& fourier = dsp::Fourier::of_thread(kSize);
    std::fill_n(fourier.input(), kSize, Complex());
    for (int delay = 0; delay < kSearchTaps; ++delay) {
        for (int at = 0; at < runs; ++at)
            fourier.input()[at] = sums.view()[at * kColumns + delay];
        const Complex* spectrum = fourier.execute();
        for (int bin = 0; bin < kSize; ++bin)
            energies[bin] += power(spectrum[bin]);
    }
    const auto at = [&](int bin) { return energies[bin & (kSize - 1)]; };
    int best = 0;
    for (int bin = -reach; bin <= reach; ++bin)
        best = at(bin) > at(best) ? bin : best;
    const auto [shift, height] = vertex(at(best - 1), at(best), at(best + 1));
    return {2 * kPi * (best + shift) / kSize / run, height / count};
}

} // namespace

std::optional<Sync> search_for_echoes(Samples samples, const Sighting& sighting, float most_misfit)
{
    // What a modulation index at either limit costs the fit at 0.5.
    constexpr double kIndexMisfit = 0.1;
    const bool coded = is_coded(sighting.phy);
    const double sps = sighting.samples_per_symbol();
    const double start = sighting.packet_start() + (0.5 - kEarlySymbols) * sps;
    const double rough = 2 * kPi * sighting.carrier_hz / symbol_rate(sighting.phy);
    const int count = 2 * (known_symbols(sighting.phy) - 1);
    const auto receive = [&](double frequency, int extra) {
        SampleBuffer planes;
        dsp::resample(samples,
                      {start + sps / 4, static_cast<int>(std::lround(sps / 2)), count + extra, frequency / 4,
                       frequency / sps},
                      planes);
        std::vector<Complex> received(planes.size());
        for (size_t i = 0; i < received.size(); ++i)
            received[i] = {planes.re[i], planes.im[i]};
        return received;
    };

    std::vector<Complex> received = receive(rough, 0);
    const float mean_power =
        dsp::sums(&received[Template::kFrom], count - Template::kFrom).energy / (count - Template::kFrom);
    if (!(mean_power > kLeastPower))
        return std::nullopt;
    SampleBuffer unit(received.size());
    for (size_t i = 0; i < received.size(); ++i) {
        unit.re[i] = received[i].real() / std::sqrt(mean_power);
        unit.im[i] = received[i].imag() / std::sqrt(mean_power);
    }
    const Carrier middle = best_carrier(unit.view(), template_for(sighting, 1), coded);
    if (middle.explained < 1 - most_misfit - kIndexMisfit)
        return std::nullopt;
    const Carrier low = best_carrier(unit.view(), template_for(sighting, 0), coded);
    const Carrier high = best_carrier(unit.view(), template_for(sighting, 2), coded);
    const auto [shift, explained] = vertex(low.explained, middle.explained, high.explained);
    const double index = kIndices[1] + shift * (kIndices[2] - kIndices[1]);
    const Carrier& side = shift < 0 ? low : high;
    constexpr double kSamePeak = 0.05;
    const bool same_peak = std::abs(side.frequency - middle.frequency) < kSamePeak;
    const double frequency =
        rough + 2 * (middle.frequency + (same_peak ? std::abs(shift) : std::round(std::abs(shift))) *
                                            (side.frequency - middle.frequency));

    // Of the windows of taps that a search can hold, the one that best fits the profile.
    const Bits known = sync_word(sighting.phy, sighting.access_address).symbols;
    const std::vector<Complex> sent = gfsk::centred_waveform(known, kBt, index);
    received = receive(frequency, kSearchTaps);
    const std::vector<double> loads = loading((1 - explained) / std::max(explained, 0.1));
    const dsp::FirFit wide(sent, received, Template::kFrom, count, kSearchTaps);
    int first_tap = 0;
    double best = -1;
    for (int first = 0; first + Echoes::kTaps <= kSearchTaps; ++first) {
        if (const double evidence = wide.solve(first, loads).evidence; evidence > best) {
            best = evidence;
            first_tap = first;
        }
    }
    received.erase(received.begin(), received.begin() + first_tap);
    constexpr int kFrom = 2 * kMainTap;
    Sync sync;
    set_echoes(sync, dsp::FirFit(sent, received, kFrom, count, Echoes::kTaps).solve(0, loads), count - kFrom);
    if (2 / (2 + sync.snr()) > most_misfit)
        return std::nullopt;

    const SyncWord& word = sync_word(sighting.phy, sighting.access_address);
    sync.labels.assign(word.labels.begin() + (coded ? 1 : word.preamble_steps), word.labels.end());
    sync.end_state = word.end_state;
    set_history(sync, sighting);
    const int skipped = first_symbol(sighting, sync) - 1;
    const double time = skipped + first_tap / 2.0;
    const int turns = 2 * std::accumulate(known.begin() + 1, known.begin() + 1 + skipped, 0) - skipped;
    for (gfsk::Lock* lock : {&sync.steady, &sync.agile}) {
        lock->position = start + time * sps;
        lock->samples_per_symbol = sps;
        lock->carrier = {static_cast<float>(std::remainder(frequency * time + kPi * index * turns, 2 * kPi)),
                         static_cast<float>(frequency), 0};
        lock->index = static_cast<float>(index);
    }
    sync.confirmed = true;
    return sync;
}

double main_path_address(const Sync& sync, const Sighting& sighting)
{
    const double symbols =
        preamble_symbols(sighting.phy) - first_symbol(sighting, sync) + 0.5 + kMainTap / 2.0;
    return sync.steady.position + symbols * sighting.samples_per_symbol();
}

Sync refit_echoes(Samples samples, const Sighting& sighting, const Sync& sync, int whitening,
                  const Packet& packet)
{
    const auto [fit, rows] = fit_along(samples, sighting, sync, whitening, packet);
    Sync better = sync;
    set_echoes(better, fit.solve(0, loading(2 / sync.snr())), rows);
    if (!packet.pdu.empty())
        better.steady.index = better.agile.index = packet.measurement.index;
    return better;
}

std::vector<Sync> echo_syncs(Samples samples, const Sighting& sighting, const Sync& one_path)
{
    // The energy that echoes explain beyond one path, in noise variances. White noise gives about 7, and more
    // than 13 for one packet in twelve. Most packets that fail are merely weak, so those must show more.
    constexpr float kStrong = 5;
    const double least_gain = one_path.snr() > kStrong ? 13 : 20;
    std::vector<Sync> syncs;
    Sync from_one_path = with_one_tap(one_path, sighting);
    const auto [fit, rows] = fit_along(samples, sighting, from_one_path, kWhiteningOff, {});
    const dsp::FirFit::Solution all = fit.solve(0, loading(2 / one_path.snr()));
    if (one_path.confirmed &&
        rows * (fit.solve(kMainTap, {kLeastNoise}).residual - all.residual) < least_gain * all.residual)
        return syncs;
    set_echoes(from_one_path, all, rows);
    // The search above assumes a steady carrier. This one follows any, but starts from the wrong channel.
    syncs.push_back(refit_echoes(samples, sighting, from_one_path, kWhiteningOff, {}));
    if (auto searched = search_for_echoes(samples, sighting, 1)) {
        constexpr float kClearlyWorse = 0.8F;
        syncs.insert(searched->snr() > kClearlyWorse * syncs.front().snr() ? syncs.begin() : syncs.end(),
                     *searched);
    }
    return syncs;
}

float delay_spread_ns(Samples samples, const Sighting& sighting, const Sync& sync, int whitening,
                      const Packet& packet)
{
    // Taps closer than a symbol cannot be told apart, so this is how much the channel widens GFSK's main
    // pulse in Laurent's expansion.
    const std::vector<Complex> pulse{0.19F, 0.69F, 0.93F, 0.69F, 0.19F};
    const auto variance = [](const std::vector<Complex>& values) {
        double mass = 1e-30, first = 0, second = 0;
        for (size_t i = 0; i < values.size(); ++i) {
            mass += power(values[i]);
            first += power(values[i]) * i;
            second += power(values[i]) * i * i;
        }
        return second / mass - std::pow(first / mass, 2);
    };
    // LE Coded has known symbols enough, and they are far fewer than the packet's.
    const bool known_will_do = is_coded(sighting.phy) && sync.snr() > 10;
    const Sync fitted =
        refit_echoes(samples, sighting, sync.has_echoes() ? sync : with_one_tap(sync, sighting), whitening,
                     known_will_do ? Packet() : packet);
    std::vector<Complex> widened(Echoes::kTaps + pulse.size() - 1);
    for (size_t m = 0; m < Echoes::kTaps; ++m)
        for (size_t k = 0; k < pulse.size(); ++k)
            widened[m + k] += fitted.steady.echoes->taps[m] * pulse[k];
    const double samples_squared = std::max(variance(widened) - variance(pulse), 0.0);
    return static_cast<float>(std::sqrt(samples_squared) * 0.5e9 / symbol_rate(sighting.phy));
}

bool has_slow_ripple(Samples samples, const Sighting& sighting)
{
    // Over the symbols that every packet has, and without the neighbouring channels. The least ripple is in
    // the signal's power, squared.
    constexpr float kDeviations = 3.5F, kLeastRipple = 0.004F;
    const int count = is_coded(sighting.phy) ? 512 : 138;
    thread_local SampleBuffer in_band;
    dsp::resample(samples,
                  {sighting.position, static_cast<int>(std::lround(sighting.samples_per_symbol() / 2)),
                   count + dsp::Ripple::kLongLag, 0, 0},
                  in_band);
    const dsp::Ripple ripple = dsp::ripple(in_band.view());
    return ripple.at_next > kLeastRipple &&
           ripple.at_next * std::sqrt(static_cast<float>(count)) > kDeviations * ripple.variance;
}

} // namespace gr::deeptrellis::ble

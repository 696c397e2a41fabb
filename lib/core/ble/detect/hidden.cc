// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/detect/hidden.h"

#include "core/ble/cancel/interferer.h"
#include "core/dsp/fourier.h"
#include "core/gfsk/modulator.h"

#include <volk/volk.h>

#include <array>

namespace gr::deeptrellis::ble {
namespace {

using dsp::Fourier;
using Spectrum = std::vector<Complex>;

constexpr int kSize = 2048; // channel samples in a block, and bins in its spectrum
constexpr double kBinHz = kChannelRate / kSize, kSearchedHz = 220e3;
// Gaussian noise passes the first about once in 10 ms of search, and each pass costs the network a header. LE
// Coded has eight times the known symbols, so it can afford to be sure.
constexpr float kLeastScore = 13, kLeastCodedScore = 30;
constexpr int kSamePeak = 24;
constexpr int kSmoothBins = 16; // over which a view's weights change little

Complex times_conjugate(Complex a, Complex b)
{
    return {a.real() * b.real() + a.imag() * b.imag(), a.imag() * b.real() - a.real() * b.imag()};
}

Spectrum transformed(const Spectrum& values, Fourier::Direction direction = Fourier::Direction::forward)
{
    Fourier& transform = Fourier::of_thread(kSize, direction);
    std::fill(std::copy(values.begin(), values.end(), transform.input()), transform.input() + kSize,
              Complex());
    const Complex* result = transform.execute();
    return {result, result + kSize};
}

/// Some of a packet's known symbols, at the channel's rate.
struct Known {
    int before; ///< samples before the access address
    Spectrum waveform, spectrum;
    std::vector<float> powers; ///< of the spectrum, summed over each kSmoothBins

    int size() const { return static_cast<int>(waveform.size()); }
};

enum class Part { all, address, searched };

Known make_known(Phy phy, uint32_t access_address, Part part)
{
    constexpr int kSearchedCodedSymbols = 128; // more would need finer steps of frequency

    const int sps = static_cast<int>(kChannelRate / symbol_rate(phy)), preamble = preamble_symbols(phy);
    const bool is_short = is_coded(phy) && part == Part::searched;
    const int first = part == Part::address || is_short ? preamble : 0,
              last = preamble + (is_short ? kSearchedCodedSymbols : kAddressBits * symbols_per_bit(phy));
    gfsk::Transmitter ideal;
    ideal.samples_per_symbol = sps;
    const auto packet = gfsk::modulate(symbols(phy, access_address, Bytes(1), kWhiteningOff), ideal);
    Known known{(preamble - first) * sps,
                {packet.begin() + first * sps, packet.begin() + last * sps},
                {},
                std::vector<float>(kSize / kSmoothBins)};
    known.spectrum = transformed(known.waveform);
    for (int bin = 0; bin < kSize; ++bin)
        known.powers[bin / kSmoothBins] += power(known.spectrum[bin]);
    return known;
}

struct KnownParts {
    explicit KnownParts(const SyncWord& word)
    {
        for (const Part part : {Part::all, Part::address, Part::searched})
            parts.push_back(make_known(word.phy, word.access_address, part));
    }
    std::vector<Known> parts;
};

const Known& known_part(const Sighting& sighting, Part part)
{
    return sync_word(sighting.phy, sighting.access_address)
        .derived<KnownParts>()
        .parts[static_cast<size_t>(part)];
}

/// One view of a block, with each frequency divided by its power: what a correlator in coloured noise takes.
class View {
public:
    /// `gain` is the amplitude in the input of a packet that has unit amplitude in `values`.
    View(Spectrum values, float gain) : energies_(kSize + 1), weights_(kSize), gain_(gain)
    {
        // About 60 kHz. The floor keeps a transmitter's small faults from outweighing its signal.
        constexpr int kReach = 16;
        constexpr double kFloor = 0.02;
        double total = 0;
        for (const Complex value : values)
            total += static_cast<double>(value.real()) * value.real() +
                     static_cast<double>(value.imag()) * value.imag();
        const double level = std::sqrt(total / kSize) + 1e-30;
        gain_ *= static_cast<float>(level);
        for (int i = 0; i < kSize; ++i) {
            values[i] *= static_cast<float>(1 / level);
            energies_[i + 1] = energies_[i] + power(values[i]);
        }
        weighted_ = transformed(values);
        double sum = 0;
        for (int bin = -kReach; bin < kReach; ++bin)
            sum += power(weighted_[bin & (kSize - 1)]);
        for (int bin = 0; bin < kSize; ++bin) {
            sum += power(weighted_[(bin + kReach) & (kSize - 1)]);
            weights_[bin] = static_cast<float>(1 / (sum / (2 * kReach + 1) + kFloor * kSize));
            sum -= power(weighted_[(bin - kReach) & (kSize - 1)]);
        }
        for (int bin = 0; bin < kSize; ++bin)
            weighted_[bin] *= weights_[bin];
    }

    const Spectrum& weighted() const { return weighted_; }
    float gain() const { return gain_; }

    /// The correlation of a packet of unit amplitude at that carrier, and the variance of the correlation.
    float response(const Known& known, int shift) const
    {
        float sum = 0;
        for (int bin = 0; bin < kSize; bin += kSmoothBins)
            sum += known.powers[bin / kSmoothBins] * weights_[(bin + kSmoothBins / 2 + shift) & (kSize - 1)];
        return sum;
    }

    /// The power over some samples, against the block's. Where it is less, the spectrum is not trusted more.
    float loudness(int from, int count) const
    {
        const int first = std::clamp(from, 0, kSize), last = std::clamp(from + count, 0, kSize);
        return std::max((energies_[last] - energies_[first]) / static_cast<float>(count), 0.8F);
    }

private:
    Spectrum weighted_;
    std::vector<float> energies_, weights_;
    float gain_;
};

/// The views of the block that starts at a sample. Outside the samples is silence.
std::vector<View> views_of(Samples samples, int64_t from, bool with_ripple = true)
{
    // The ripple holds less of a packet that is nearly as strong as what is cancelled. Simulated packets at
    // C/I -6 and -3 dB came out too small by this factor.
    constexpr float kRippleGain = 1.23F / kAmplitudeAfterCancelling;
    constexpr int kRun = 64;
    constexpr float kLeastFlatness = 0.8F; // Gaussian noise has 0.785
    const int64_t first = std::max<int64_t>(from, 0), last = std::min(from + kSize, samples.size);
    Spectrum raw(kSize), ripple(kSize);
    std::array<float, kRun> re{}, im{};
    float flatness = 0;
    for (int64_t at = first; at < last; at += kRun) {
        const Samples run = samples.part(at, std::min<int64_t>(kRun, last - at));
        const dsp::Envelope envelope = dsp::envelope(run);
        flatness += envelope.flatness() * run.size / (last - first);
        dsp::shrink(run, envelope.mean_magnitude, re.data(), im.data());
        for (int i = 0; i < run.size; ++i) {
            raw[at - from + i] = run[i];
            ripple[at - from + i] = {re[i], im[i]};
        }
    }
    std::vector<View> views;
    views.emplace_back(std::move(raw), 1);
    if (with_ripple && flatness > kLeastFlatness)
        views.emplace_back(std::move(ripple), kRippleGain);
    return views;
}

struct Peak {
    int position; ///< of the known symbols in the block
    int shift;    ///< the carrier, in bins
    float score;
};

/// The correlation's peaks over the first `positions` of a block and all carriers.
void add_peaks(const View& view, const Known& known, Phy phy, int positions, std::vector<Peak>& peaks)
{
    // Two positions a symbol, and carriers that are a third of a cycle off by the end at worst. LE Coded has
    // the
    // margin for one position, and half a cycle.
    const int stride = phy == Phy::le2m ? 1 : phy == Phy::le1m ? 2 : 4, size = kSize / stride;
    const int band = phy == Phy::le2m ? kSize : kSize / 2,
              step = is_coded(phy) ? kSize / known.size() : 2 * kSize / (3 * known.size());
    const int reach = static_cast<int>(std::lround(kSearchedHz / kBinHz / step)) * step;
    Fourier& inverse = Fourier::of_thread(size, Fourier::Direction::inverse);
    Spectrum repeated(3 * kSize), folded(size);
    std::vector<float> powers(size);
    for (int copy = 0; copy < 3; ++copy)
        std::copy(view.weighted().begin(), view.weighted().end(), repeated.begin() + copy * kSize);

    for (int shift = -reach; shift <= reach; shift += step) {
        Complex* products = inverse.input();

        for (const int first : {-band / 2, 0}) {
            const Complex *seen = &repeated[kSize + shift + first],
                          *sent = &known.spectrum[first & (kSize - 1)];
            const bool is_folded = band > size && first == 0;
            volk_32fc_x2_multiply_conjugate_32fc(is_folded ? folded.data() : products + (first & (size - 1)),
                                                 seen, sent, band / 2);
            for (int i = 0; is_folded && i < size; ++i)
                products[i] += folded[i];
        }
        volk_32fc_magnitude_squared_32f(powers.data(), inverse.execute(), size);
        const float variance = view.response(known, shift), least = 0.7F * kLeastScore * variance;
        const int count = (positions + stride - 1) / stride;
        int hits = 0;
        for (int i = 0; i < count; ++i)
            hits += powers[i] > least;
        for (int i = 0; hits && i < count; ++i)
            if (powers[i] > least)
                peaks.push_back(
                    {stride * i, shift, powers[i] / variance / view.loudness(stride * i, known.size())});
    }
}

/// The known symbols against a view in time, near one position and carrier.
class Correlator {
public:
    Correlator(const Spectrum& whitened, const Known& known, double carrier_hz)
        : whitened_(whitened), known_(known), expected_(known.waveform),
          run_(known.size() > kSize / 4 ? 32 : 4)
    {
        const Complex turn = phasor(2 * kPi * carrier_hz / kChannelRate);
        Complex carrier = 1;
        for (Complex& value : expected_) {
            value *= carrier;
            carrier *= turn;
        }
    }

    /// The frequency is in radians a sample.
    dsp::Tone at(int position) const
    {
        constexpr double kReachHz = 50e3;
        Spectrum sums(known_.size() / run_);
        for (int i = 0; i < known_.size(); ++i)
            sums[i / run_] += times_conjugate(whitened_[position + i], expected_[i]);
        dsp::Tone tone = dsp::strongest_tone(sums, 256, 2 * kPi * kReachHz / kChannelRate * run_);
        tone.frequency /= run_;
        return tone;
    }

    /// Half of an S=8 signal's power is a pilot, which every packet has. This is the other half's share.
    float share_of_data(int position, const dsp::Tone& tone) const
    {
        const Complex turn = phasor(-tone.frequency);
        Complex undo = std::conj(tone.sum) * phasor(tone.frequency * (known_.size() - 1) / 2);
        float data = 0;
        for (int i = 0; i < known_.size(); ++i, undo *= turn) {
            const Complex sent = known_.waveform[i];
            data +=
                (times_conjugate(whitened_[position + i], expected_[i]) * undo * sent).imag() * sent.imag();
        }
        return data / power(tone.sum);
    }

private:
    const Spectrum& whitened_;
    const Known& known_;
    Spectrum expected_;
    int run_;
};

} // namespace

Fit fit_known_symbols(Samples samples, const Sighting& sighting)
{
    constexpr int kAddressAt = 448, kReach = 4;
    constexpr float kLeastShareOfData = 0.3F;
    const int64_t from = std::llround(sighting.position) - kAddressAt;
    Fit best{sighting, 0, 0};
    for (const View& view : views_of(samples, from)) {
        const Spectrum whitened = transformed(view.weighted(), Fourier::Direction::inverse);
        // The preamble may be missing, or lie in a gain step.
        for (const Part part : {Part::all, Part::address}) {
            const Known& known = known_part(sighting, part);
            const Correlator correlator(whitened, known, sighting.carrier_hz);
            const int first = kAddressAt - known.before - kReach;
            std::array<dsp::Tone, 2 * kReach + 1> tones{};
            std::array<float, 2 * kReach + 1> sizes{};
            for (int i = 0; i <= 2 * kReach; ++i) {
                tones[i] = correlator.at(first + i);
                sizes[i] = std::abs(tones[i].sum);
            }
            const auto peak = std::max_element(sizes.begin() + 1, sizes.end() - 1);
            const int index = static_cast<int>(peak - sizes.begin());
            const float curve = 2 * peak[0] - peak[-1] - peak[1];
            const float late = curve > 0 ? std::clamp(0.5F * (peak[1] - peak[-1]) / curve, -1.0F, 1.0F) : 0;
            const float size = *peak + 0.25F * late * (peak[1] - peak[-1]);
            const double carrier_hz = sighting.carrier_hz + tones[index].frequency / (2 * kPi) * kChannelRate;
            const float response = view.response(known, static_cast<int>(std::lround(carrier_hz / kBinHz)));
            const float score = size * size / response / view.loudness(first + index, known.size());
            if (!(score > best.score) ||
                (is_coded(sighting.phy) &&
                 correlator.share_of_data(first + index, tones[index]) < kLeastShareOfData))
                continue;
            best.sighting.position = static_cast<double>(from + kAddressAt - kReach + index) + late;
            best.sighting.carrier_hz = carrier_hz;
            best.amplitude = view.gain() * size / response;
            best.score = score;
        }
    }
    return best;
}

std::vector<Fit> find_hidden_packets(Samples samples, Span span, const Sighting& like)
{
    // A packet's own data comes close to its address now and then, so only the best few of a block count.
    const int most = is_coded(like.phy) ? 1 : 3;
    const float least = is_coded(like.phy) ? kLeastCodedScore : kLeastScore;
    const Known& known = known_part(like, Part::searched);
    std::vector<Fit> fits;
    std::vector<Peak> peaks;
    for (int64_t from = span.from - known.before; from < span.until - known.before;
         from += kSize - known.size()) {
        const auto positions =
            static_cast<int>(std::min<int64_t>(kSize - known.size(), span.until - known.before - from));
        peaks.clear();
        // The finder itself looks for LE Coded in the ripple.
        for (const View& view : views_of(samples, from, !is_coded(like.phy)))
            add_peaks(view, known, like.phy, positions, peaks);
        for (int taken = 0; taken < most && !peaks.empty(); ++taken) {
            const Peak peak = *std::max_element(
                peaks.begin(), peaks.end(), [](const Peak& a, const Peak& b) { return a.score < b.score; });
            if (peak.score < 0.7F * kLeastScore)
                break;
            const auto is_same = [&](const Peak& other) {
                return std::abs(other.position - peak.position) < kSamePeak;
            };
            peaks.erase(std::remove_if(peaks.begin(), peaks.end(), is_same), peaks.end());
            Sighting sighting = like;
            sighting.origin = Sighting::Origin::hidden;
            sighting.position = static_cast<double>(from + peak.position + known.before);
            sighting.carrier_hz = peak.shift * kBinHz;
            if (const Fit fit = fit_known_symbols(samples, sighting); fit.score > least)
                fits.push_back(fit);
        }
    }
    std::sort(fits.begin(), fits.end(),
              [](const Fit& a, const Fit& b) { return a.sighting.position < b.sighting.position; });
    return fits;
}

} // namespace gr::deeptrellis::ble

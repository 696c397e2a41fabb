// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/detect/hidden.h"

#include "core/ble/detect/carrier_scan.h"
#include "core/ble/detect/views.h"
#include "core/ble/spec/sync_word.h"
#include "core/dsp/fourier.h"
#include "core/dsp/kernels.h"
#include "core/gfsk/modulator.h"

#include <map>
#include <set>

namespace gr::deeptrellis::ble {
namespace {

using Spectrum = View::Spectrum;

constexpr int kSize = View::kSize;
constexpr double kBinHz = kChannelRate / kSize;
// Gaussian noise passes the first about once in 10 ms of search, and each pass costs the network a header. LE
// Coded has eight times the known symbols, so it can afford to be sure.
constexpr ByCoding<float> kLeastScore{13, 30};
// The same for the coarse stage, which loses 1.5 dB on average, and for one exact fit of its symbols.
constexpr ByCoding<float> kLeastCoarseScore{8, 11}, kLeastFirstScore{10, 14};
// A packet's own data comes close to its address now and then, so only the best few of a block count.
constexpr ByCoding<int> kMostPeaks{4, 2};
constexpr int kSamePeak = 24;
constexpr int kSearchedCodedSymbols = 128; // more would need finer steps of frequency
constexpr int kBlockEdge = 8; // samples that the filters and the exact fit need beside the known ones

/// How the coarse stage covers carriers to 220 kHz either way. A carrier is a quarter of a cycle off by the
/// end at worst, and the position a quarter of a symbol. LE Coded has the margin for half of each.
struct Grid {
    int bands, carriers; ///< the filter is centred on each band in turn, which has that many carriers
    int group;           ///< symbols that are summed as if the carrier stood still
    int positions;       ///< for each symbol
};
constexpr int kBandBins = 75;

Grid grid_of(Phy phy)
{
    return phy == Phy::le2m ? Grid{1, 16, 2, 2} : is_coded(phy) ? Grid{3, 20, 4, 1} : Grid{3, 12, 2, 2};
}
int channel_samples_a_symbol(Phy phy) { return static_cast<int>(kChannelRate / symbol_rate(phy)); }

Complex times_conjugate(Complex a, Complex b)
{
    return {a.real() * b.real() + a.imag() * b.imag(), a.imag() * b.real() - a.real() * b.imag()};
}

/// Some of a packet's known symbols, at the channel's rate.
struct Known {
    int before; ///< samples before the access address
    Spectrum waveform;
    View::Powers powers{};

    Known(const SyncWord& word, int first, int last)
    {
        const int sps = channel_samples_a_symbol(word.phy);
        gfsk::Transmitter ideal;
        ideal.samples_per_symbol = sps;
        const auto packet =
            gfsk::modulate(symbols(word.phy, word.access_address, Bytes(1), kWhiteningOff), ideal);
        before = (preamble_symbols(word.phy) - first) * sps;
        waveform.assign(packet.begin() + first * sps, packet.begin() + last * sps);
        const Spectrum spectrum = View::spectrum_of(waveform);
        for (int bin = 0; bin < kSize; ++bin)
            powers[bin / View::kSmoothBins] += power(spectrum[bin]);
    }

    int size() const { return static_cast<int>(waveform.size()); }
};

struct KnownParts {
    explicit KnownParts(const SyncWord& word)
        : KnownParts(word, is_coded(word.phy) ? preamble_symbols(word.phy) : 0,
                     is_coded(word.phy) ? preamble_symbols(word.phy) + kSearchedCodedSymbols
                                        : static_cast<int>(word.symbols.size()))
    {
    }

    Known all, address, searched;
    CarrierScan scan;

private:
    KnownParts(const SyncWord& word, int first, int last)
        : all(word, 0, static_cast<int>(word.symbols.size())),
          address(word, preamble_symbols(word.phy), static_cast<int>(word.symbols.size())),
          searched(word, first, last), scan(scan_of(word, first, last))
    {
    }

    /// Each symbol turns the phase a quarter either way. Take a quarter turn off each, and a 0 flips the
    /// sign.
    static CarrierScan scan_of(const SyncWord& word, int first, int last)
    {
        std::vector<float> signs;
        for (int symbol = first; symbol < last; ++symbol)
            signs.push_back((signs.empty() ? 1 : signs.back()) * (word.symbols[symbol] ? 1.0F : -1.0F));
        const Grid grid = grid_of(word.phy);
        const double hertz = 3 * kBandBins * kBinHz / (grid.bands * grid.carriers);
        return {std::move(signs), grid.group, grid.carriers, hertz / symbol_rate(word.phy)};
    }
};

const KnownParts& known_parts(const Sighting& sighting)
{
    return sync_word(sighting.phy, sighting.access_address).derived<KnownParts>();
}

/// The spectrum of Laurent's first pulse, over twice the symbol rate: MSK's half cosine, smoothed as GFSK is.
std::vector<float> laurent_pulse(int sps)
{
    constexpr double kSmoothing =
        1; // a little less than the Gaussian filter's 1.39, which narrows the skirts
    const int size = 2 * kSize / sps;
    std::vector<float> pulse(size);
    double energy = 0;
    for (int bin = 0; bin < size; ++bin) {
        const double f = 2.0 * bin / size - 1 + 1e-6;
        pulse[bin] =
            static_cast<float>(std::cos(2 * kPi * f) / (1 - 16 * f * f) * std::exp(-kSmoothing * f * f));
        energy += pulse[bin] * pulse[bin];
    }
    for (float& value : pulse)
        value *= static_cast<float>(std::sqrt(sps * kSize / energy));
    return pulse;
}

/// A view through the pulse's filter, centred on a band, and less a quarter turn for each symbol. It is made
/// for two positions a symbol.
std::array<SampleBuffer, 2> symbol_streams(const View& view, int sps, int centre)
{
    static const std::array pulses{laurent_pulse(2), laurent_pulse(4)};
    const std::vector<float>& pulse = pulses[sps / 4];
    const int size = static_cast<int>(pulse.size());
    dsp::Fourier& inverse = dsp::Fourier::of_thread(size, dsp::Fourier::Direction::inverse);
    for (int bin = 0; bin < size;) {
        const int from = (centre + bin - size / 2) & (kSize - 1),
                  to = (bin - size / 2 - size / 8) & (size - 1);
        const int count = std::min({size - bin, kSize - from, size - to});
        const Complex* __restrict seen = &view.weighted()[from];
        Complex* __restrict filtered = inverse.input() + to;
        for (int i = 0; i < count; ++i)
            filtered[i] = seen[i] * pulse[bin + i];
        bin += count;
    }
    const Complex* result = inverse.execute();
    std::array<SampleBuffer, 2> streams;
    for (int phase = 0; phase < 2; ++phase) {
        streams[phase].resize(size / 2 + CarrierScan::kPadding + 1);
        for (int i = 0; i < size / 2; ++i) {
            streams[phase].re[i] = result[2 * i + phase].real();
            streams[phase].im[i] = result[2 * i + phase].imag();
        }
    }
    return streams;
}

/// The known symbols against a view in time, near one position and carrier.
class Correlator {
public:
    Correlator(const Spectrum& whitened, const Known& known, double carrier_hz)
        : whitened_(whitened), known_(known), expected_(known.waveform),
          run_(known.size() >= kSize / 4 ? 32 : 4)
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
        for (int run = 0, i = 0; i < known_.size(); ++run) {
            Complex sum;
            for (; i < (run + 1) * run_; ++i)
                sum += times_conjugate(whitened_[position + i], expected_[i]);
            sums[run] = sum;
        }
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

/// Improves on `best` with some known symbols in one view of the block at `from`, within kReach samples of a
/// sighting.
template <int kReach>
void fit_in_view(const View& view, int64_t from, const Known& known, const Sighting& sighting, Fit& best)
{
    constexpr float kLeastShareOfData = 0.3F;
    const Correlator correlator(view.whitened(), known, sighting.carrier_hz);
    const int first = static_cast<int>(std::llround(sighting.position) - from) - known.before - kReach;
    std::array<dsp::Tone, 2 * kReach + 1> tones{};
    std::array<float, 2 * kReach + 1> sizes{};
    for (int i = 0; i <= 2 * kReach; ++i) {
        tones[i] = correlator.at(first + i);
        sizes[i] = std::sqrt(power(tones[i].sum));
    }
    const auto peak = std::max_element(sizes.begin() + 1, sizes.end() - 1);
    const int index = static_cast<int>(peak - sizes.begin());
    const float curve = 2 * peak[0] - peak[-1] - peak[1];
    const float late = curve > 0 ? std::clamp(0.5F * (peak[1] - peak[-1]) / curve, -1.0F, 1.0F) : 0;
    const float size = *peak + 0.25F * late * (peak[1] - peak[-1]);
    const double carrier_hz = sighting.carrier_hz + tones[index].frequency / (2 * kPi) * kChannelRate;
    const float response = view.response(known.powers, static_cast<int>(std::lround(carrier_hz / kBinHz)));
    const float score = size * size / response / view.loudness(first + index, known.size());
    if (!(score > best.score) ||
        (is_coded(sighting.phy) && correlator.share_of_data(first + index, tones[index]) < kLeastShareOfData))
        return;
    best.sighting.position = static_cast<double>(from + first + index + known.before) + late;
    best.sighting.carrier_hz = carrier_hz;
    best.amplitude = view.gain() * size / response;
    best.score = score;
}

/// The search of one block.
class BlockSearch {
public:
    /// Access addresses may begin at `count` positions from `first` on, which count from the block's start.
    BlockSearch(Samples samples, int64_t from, int first, int count)
        : samples_(samples), from_(from), first_(first), count_(count), views_(views_of(samples, from)),
          true_views_(views_.size())
    {
    }

    void add_fits(const Sighting& like, std::vector<Fit>& fits)
    {
        const KnownParts& parts = known_parts(like);
        std::vector<Peak> peaks;
        const int bands = grid_of(like.phy).bands;
        if (is_coded(like.phy) && views_.size() == true_views_ && views_.front().comes_and_goes())
            views_.push_back(swept_view(samples_, from_));
        // The finder itself looks for LE Coded in the ripple.
        const size_t second = !is_coded(like.phy)           ? true_views_ - 1
                              : views_.size() > true_views_ ? true_views_
                                                            : 0;
        for (const size_t view : std::set<size_t>{0, second})
            for (int band = -bands / 2; band <= bands / 2; ++band)
                add_peaks(parts, like.phy, view, band * kBandBins, peaks);
        for (int taken = 0; taken < kMostPeaks[like.phy] && !peaks.empty(); ++taken) {
            const Peak peak = *std::max_element(
                peaks.begin(), peaks.end(), [](const Peak& a, const Peak& b) { return a.score < b.score; });
            const auto is_same = [&](const Peak& other) {
                return std::abs(other.position - peak.position) < kSamePeak;
            };
            peaks.erase(std::remove_if(peaks.begin(), peaks.end(), is_same), peaks.end());
            if (const Fit fit = fitted(parts, like, peak); fit.score > kLeastScore[like.phy])
                fits.push_back(fit);
        }
    }

private:
    struct Peak {
        int position; ///< of the searched symbols in the block
        float score;
        size_t view;
        int centre;     ///< of its band, in bins
        Samples stream; ///< from its first symbol on
    };

    std::vector<float> scales(const KnownParts& parts, Phy phy, size_t view, int centre) const
    {
        std::vector<float> result(parts.scan.carriers());
        for (int carrier = 0; carrier < parts.scan.carriers(); ++carrier) {
            const auto shift = static_cast<int>(parts.scan.frequency(carrier) * symbol_rate(phy) / kBinHz);
            result[carrier] = 1 / views_[view].response(parts.searched.powers, centre + shift);
        }
        return result;
    }

    void add_peaks(const KnownParts& parts, Phy phy, size_t view, int centre, std::vector<Peak>& peaks)
    {
        const int sps = channel_samples_a_symbol(phy), first = (first_ - parts.searched.before) / sps;
        const int count = (count_ + sps - 1) / sps;
        auto [entry, is_new] = streams_.try_emplace({view, sps, centre});
        if (is_new)
            entry->second = symbol_streams(views_[view], sps, centre);
        const std::vector<float> scale = scales(parts, phy, view, centre);
        const float least = kLeastCoarseScore[phy];
        scores_.resize(count + CarrierScan::kPadding);
        for (int phase = 0; phase < grid_of(phy).positions; ++phase) {
            // A symbol's pulse is centred on its end.
            const Samples whole = entry->second[phase].view();
            const auto from_symbol = [&](int symbol) {
                return whole.part(symbol + 1, whole.size - symbol - 1);
            };
            parts.scan.run(from_symbol(first), count, scale.data(), scores_.data());
            for (int i = 0; i < count; ++i) {
                if (!(scores_[i] > least))
                    continue;
                const int position = (first + i) * sps + phase * sps / 2;
                if (const float score = scores_[i] / views_[view].loudness(position, parts.searched.size());
                    score > least)
                    peaks.push_back({position, score, view, centre, from_symbol(first + i)});
            }
        }
    }

    double carrier_hz(const KnownParts& parts, Phy phy, const Peak& peak) const
    {
        const std::vector<float> all = scales(parts, phy, peak.view, peak.centre);
        std::vector<float> some(all.size());
        std::array<float, 1 + CarrierScan::kPadding> score{};
        const auto best_of = [&](int first, int last) {
            std::fill(some.begin(), some.end(), 0.0F);
            std::copy(all.begin() + first, all.begin() + last, some.begin() + first);
            parts.scan.run(peak.stream, 1, some.data(), score.data());
            return score.front();
        };
        // The scan keeps only the best score, so its carrier is found by bisection.
        int first = 0, last = parts.scan.carriers();
        for (const float best = best_of(first, last); last - first > 1;) {
            const int middle = (first + last) / 2;
            (best_of(first, middle) < best ? first : last) = middle;
        }
        return peak.centre * kBinHz + parts.scan.frequency(first) * symbol_rate(phy);
    }

    Fit fitted(const KnownParts& parts, Sighting sighting, const Peak& peak) const
    {
        sighting.origin = Sighting::Origin::hidden;
        sighting.position = static_cast<double>(from_ + peak.position + parts.searched.before);
        sighting.carrier_hz = carrier_hz(parts, sighting.phy, peak);
        Fit fit{sighting, 0, 0};
        fit_in_view<2>(views_[peak.view], from_, parts.searched, sighting, fit);
        if (!(fit.score > kLeastFirstScore[sighting.phy]))
            return fit;
        if (is_coded(sighting.phy))
            return fit_known_symbols(samples_, fit.sighting);
        // The preamble may be missing, or lie in a gain step.
        for (size_t view = 0; view < true_views_; ++view) {
            fit_in_view<2>(views_[view], from_, parts.address, sighting, fit);
            if (view != peak.view)
                fit_in_view<2>(views_[view], from_, parts.all, sighting, fit);
        }
        return fit;
    }

    Samples samples_;
    int64_t from_;
    int first_, count_;
    std::vector<View> views_;
    size_t true_views_; ///< that give an amplitude. The swept view follows them, once LE Coded has needed it
    std::map<std::tuple<size_t, int, int>, std::array<SampleBuffer, 2>> streams_;
    std::vector<float> scores_;
};

} // namespace

Fit fit_known_symbols(Samples samples, const Sighting& sighting)
{
    constexpr int kAddressAt = 448;
    const int64_t from = std::llround(sighting.position) - kAddressAt;
    const KnownParts& parts = known_parts(sighting);
    Fit best{sighting, 0, 0};
    for (const View& view : views_of(samples, from))
        for (const Known* known : {&parts.all, &parts.address})
            fit_in_view<4>(view, from, *known, sighting, best);
    return best;
}

std::vector<Fit> find_hidden_packets(Samples samples, Span span, const std::vector<Sighting>& wanted)
{
    int before = 0, after = 0;
    for (const Sighting& like : wanted) {
        const Known& searched = known_parts(like).searched;
        before = std::max(before, searched.before);
        after = std::max(after, searched.size() - searched.before);
    }
    const int first = kBlockEdge + before, hop = kSize - first - after - kBlockEdge;
    std::vector<Fit> fits;
    for (int64_t at = span.from; at < span.until && !wanted.empty(); at += hop) {
        BlockSearch block(samples, at - first, first,
                          static_cast<int>(std::min<int64_t>(hop, span.until - at)));
        for (const Sighting& like : wanted)
            block.add_fits(like, fits);
    }
    return fits;
}

} // namespace gr::deeptrellis::ble

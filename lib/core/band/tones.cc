// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/band/tones.h"

#include "core/dsp/fourier.h"
#include "core/dsp/kernels.h"

#include <array>
#include <numeric>

namespace gr::deeptrellis::band {
namespace {

constexpr int kPiece = 16, kPiecesPerNode = 8, kNodeSpacing = kPiece * kPiecesPerNode;
constexpr int kLongestSpan = 4096;

// Noise alone gives a significance of 1 on average, and this much once in 1e8 fits.
constexpr float kLeastSignificance = 20;

// In radians a sample, and at 4 Msps: a tone moves up to 2.4 kHz between fits, and disturbs the fit of
// another within 50 kHz.
constexpr double kReach = 2 * kPi * 6e-4, kNeighbourhood = 2 * kPi * 0.0125;

/// Fits each tone to what the others leave, in turns. `rest` loses them all.
std::vector<ToneFit> fit_together(SampleBuffer& rest, const std::vector<double>& frequencies)
{
    constexpr int kRounds = 3;
    std::vector<ToneFit> fits;
    for (int round = 0; round < kRounds; ++round) {
        for (size_t i = 0; i < frequencies.size(); ++i) {
            if (round > 0)
                fits[i].subtract_from(rest.re.data(), rest.im.data(), -1);
            // A wandering tone would follow its beat with a neighbour that is still there.
            ToneFit fit(rest.view(), round > 0 ? fits[i].frequency() : frequencies[i],
                        round > 0 ? kReach / 4 : kReach / 2, round == kRounds - 1);
            fit.subtract_from(rest.re.data(), rest.im.data());
            if (round > 0)
                fits[i] = std::move(fit);
            else
                fits.push_back(std::move(fit));
        }
    }
    return fits;
}

bool is_present(const ToneFit& fit) { return fit.significance() > kLeastSignificance && fit.is_steady(); }

/// Subtracts neighbouring tones in equal spans. Returns the frequencies of those that are there in the last.
std::vector<double> cancel(dsp::Tape& tape, std::vector<double> frequencies, int64_t from, int64_t until)
{
    const int64_t count = until - from, spans = (count + kLongestSpan - 1) / kLongestSpan;
    std::vector<double> present = frequencies;
    for (int64_t span = 0; span < spans; ++span) {
        const int64_t at = from + span * count / spans;
        const Samples samples = tape.at(at, from + (span + 1) * count / spans - at);
        std::vector<ToneFit> fits;
        if (frequencies.size() == 1) {
            fits.emplace_back(samples, frequencies.front(), kReach);
        } else {
            SampleBuffer rest;
            rest.assign(samples);
            fits = fit_together(rest, frequencies);
        }
        present.clear();
        for (size_t i = 0; i < fits.size(); ++i) {
            if (is_present(fits[i])) {
                fits[i].subtract_from(tape.re(at), tape.im(at));
                present.push_back(frequencies[i] = fits[i].frequency());
            }
        }
    }
    return present;
}

/// The mean of each kPiece samples, with the frequency removed.
std::vector<Complex> piece_means(Samples samples, double frequency)
{
    thread_local SampleBuffer still;
    still.resize(samples.size);
    dsp::rotate(samples, 0, -frequency, still.re.data(), still.im.data());
    std::vector<Complex> means(samples.size / kPiece);
    for (size_t piece = 0; piece < means.size(); ++piece) {
        const float *re = &still.re[piece * kPiece], *im = &still.im[piece * kPiece];
        means[piece] = {std::reduce(re, re + kPiece) / kPiece, std::reduce(im, im + kPiece) / kPiece};
    }
    return means;
}

/// The strongest frequency in the neighbourhood of another.
double strongest_near(Samples samples, double frequency)
{
    constexpr int kSize = 1024;
    return frequency +
           dsp::strongest_tone(piece_means(samples, frequency), kSize, kNeighbourhood * kPiece).frequency /
               kPiece;
}

} // namespace

std::vector<ToneFit::Node> ToneFit::nodes_of(Samples samples, double frequency)
{
    const std::vector<Complex> means = piece_means(samples, frequency);
    const auto pieces = static_cast<int>(means.size());

    std::vector<Node> nodes;
    for (int centre = kPiecesPerNode / 2; centre < pieces; centre += kPiecesPerNode) {
        const int first = std::max(centre - kPiecesPerNode, 0),
                  last = std::min(centre + kPiecesPerNode, pieces);
        Complex sum, plain_sum;
        float mass = 0, time = 0;
        for (int piece = first; piece < last; ++piece) {
            const float height = kPiecesPerNode - std::abs(piece + 0.5F - centre);
            sum += height * means[piece];
            plain_sum += means[piece];
            time += height * (piece + 0.5F);
            mass += height;
        }
        sum /= mass;
        const float all =
            dsp::envelope(samples.part(int64_t{first} * kPiece, int64_t{last - first} * kPiece)).mean_power;
        const float rest =
            std::max(all - power(plain_sum / static_cast<float>(last - first)), 1e-5F * all + 1e-30F);
        nodes.push_back({sum, mass * kPiece / kPiecesPerNode / rest, time / mass * kPiece - 0.5F});
    }
    return nodes;
}

ToneFit::ToneFit(Samples samples, double frequency, double reach, bool may_wander)
    : size_(samples.size), frequency_(frequency), nodes_(nodes_of(samples, frequency))
{
    constexpr size_t kFewestNodes = 2;
    constexpr double kSmallTurn = 0.1; // radians a node, which interpolation follows to within 0.2 %
    if (nodes_.size() < kFewestNodes)
        return;
    std::vector<Complex> weighted;
    weighted.reserve(nodes_.size());
    const float heaviest = std::max_element(nodes_.begin(), nodes_.end(), [](const Node& a, const Node& b) {
                               return a.weight < b.weight;
                           })->weight;
    // Flattened weights, lest one quiet gap alone decide the frequency.
    for (const Node& node : nodes_)
        weighted.push_back(std::sqrt(node.weight / heaviest) * node.value);
    const double turn = dsp::strongest_tone(weighted, 128, reach * kNodeSpacing).frequency;
    if (std::abs(turn) > kSmallTurn) {
        frequency_ += turn / kNodeSpacing;
        nodes_ = nodes_of(samples, frequency_);
    } else {
        turn_ = turn / kNodeSpacing;
    }

    std::complex<double> sum;
    for (const Node& node : nodes_) {
        sum +=
            static_cast<double>(node.weight) * std::complex<double>(node.value * phasor(-turn_ * node.time));
        weight_ += node.weight;
    }
    amplitude_ = static_cast<float>(std::abs(sum) / weight_);
    for (Node& node : nodes_)
        node.phase = static_cast<float>(std::arg(sum) + turn_ * node.time);
    if (amplitude_ > 0 && may_wander)
        fit_phases();
}

void ToneFit::fit_phases()
{
    // A tone that wanders differs from a steady one in phase alone. Noise and packets disturb its amplitude
    // just as much, which tells how many terms of a polynomial in time are real.
    constexpr int kMostTerms = 7, kRounds = 3;
    constexpr float kReal = 10;
    const size_t count = nodes_.size();
    const int terms = std::clamp(static_cast<int>(count) / 3, 2, kMostTerms);
    const auto dot = [&](const std::vector<float>& a, const std::vector<float>& b) {
        float sum = 0;
        for (size_t i = 0; i < count; ++i)
            sum += nodes_[i].weight / weight_ * a[i] * b[i];
        return sum;
    };
    std::vector<std::vector<float>> basis{std::vector<float>(count, 1)};
    for (int term = 1; term < terms; ++term) {
        std::vector<float> next = basis.back();
        for (size_t i = 0; i < count; ++i)
            next[i] *= 2 * nodes_[i].time / size_ - 1;
        for (const auto& earlier : basis)
            for (auto [i, share] = std::pair(size_t{0}, dot(next, earlier)); i < count; ++i)
                next[i] -= share * earlier[i];
        const float norm = std::sqrt(dot(next, next)) + 1e-6F;
        for (float& value : next)
            value /= norm;
        basis.push_back(next);
    }

    std::vector<float> radial(count), tangential(count);
    int used = 2;
    for (int round = 0; round < kRounds; ++round) {
        for (size_t i = 0; i < count; ++i) {
            const Complex seen = nodes_[i].value * phasor(-nodes_[i].phase) / amplitude_;
            radial[i] = seen.real();
            tangential[i] = seen.imag();
        }

        std::vector<float> magnitudes(count);
        for (size_t i = 0; i < count; ++i)
            magnitudes[i] = std::hypot(radial[i], tangential[i]);
        float noise = 0;
        for (int term = 1; term < terms; ++term)
            noise += std::pow(dot(magnitudes, basis[term]), 2.0F) / (terms - 1);
        noise = std::max(noise, 0.5F / (weight_ * amplitude_ * amplitude_));
        for (int term = used; term < terms; ++term)
            if (std::pow(dot(tangential, basis[term]), 2.0F) > kReal * noise)
                used = term + 1;
        for (int term = 0; term < used; ++term)
            for (auto [i, share] = std::pair(size_t{0}, dot(tangential, basis[term])); i < count; ++i)
                nodes_[i].phase += share * basis[term][i];
        if (used == 2)
            break;
    }
    amplitude_ = 0;
    for (const Node& node : nodes_)
        amplitude_ += node.weight / weight_ * node.in_phase();
    turn_ = (nodes_.back().phase - nodes_.front().phase) / (nodes_.back().time - nodes_.front().time);
}

float ToneFit::significance() const
{
    if (!(amplitude_ > 0))
        return 0;
    // The scatter allows for noise that is not white. Nodes overlap, so white noise gives about 0.7.
    constexpr float kScatterInWhiteNoise = 0.7F;
    float scatter = 0;
    for (const Node& node : nodes_)
        scatter += node.weight * power(node.value - amplitude_ * phasor(node.phase)) / nodes_.size();
    return weight_ * amplitude_ * amplitude_ / std::max(scatter / kScatterInWhiteNoise, 1.0F);
}

bool ToneFit::is_steady() const
{
    // Three nodes fit into Bluetooth's 150 microseconds between packets.
    constexpr size_t kRun = 3;
    constexpr float kDeviations = 3.5F;
    for (size_t first = 0; first + kRun <= nodes_.size(); ++first) {
        float sum = 0, weight = 0;
        for (size_t i = first; i < first + kRun; ++i) {
            sum += nodes_[i].weight * nodes_[i].in_phase();
            weight += nodes_[i].weight;
        }
        const float missing = amplitude_ - sum / weight;
        if (missing > amplitude_ / 2 && missing * std::sqrt(2 * weight) > kDeviations)
            return false;
    }
    return true;
}

bool ToneFit::shows_where(const std::function<bool(int64_t, int64_t)>& counts) const
{
    constexpr float kDeviations = 4;
    float sum = 0, weight = 0;
    for (const Node& node : nodes_) {
        const auto time = static_cast<int64_t>(node.time);
        if (counts(time - kNodeSpacing / 2, time + kNodeSpacing / 2)) {
            sum += node.weight * node.in_phase();
            weight += node.weight;
        }
    }
    return sum > 0.6F * amplitude_ * weight && sum > kDeviations * std::sqrt(weight / 2);
}

float ToneFit::partner(Samples samples, double offset) const
{
    const std::vector<Node> others = nodes_of(samples, frequency_ + offset);
    Complex sum;
    for (size_t i = 0; i < nodes_.size(); ++i)
        sum += nodes_[i].weight / weight_ * others[i].value * phasor(-nodes_[i].phase);
    return std::abs(sum);
}

void ToneFit::subtract_from(float* re, float* im, float share) const
{
    thread_local SampleBuffer tone;
    tone.resize(size_);
    for (size_t i = 0; i + 1 < nodes_.size(); ++i) {
        const Node &before = nodes_[i], &after = nodes_[i + 1];
        const int from = i == 0 ? 0 : static_cast<int>(before.time);
        const int until = static_cast<int>(i + 2 == nodes_.size() ? size_ : static_cast<int64_t>(after.time));
        const Complex start = share * amplitude_ * phasor(before.phase);
        const Complex slope = (share * amplitude_ * phasor(after.phase) - start) / (after.time - before.time);
        const Complex first = start + (from - before.time) * slope;
        float* __restrict tone_re = &tone.re[from], * __restrict tone_im = &tone.im[from];
        for (int n = 0; n < until - from; ++n) {
            tone_re[n] = first.real() + n * slope.real();
            tone_im[n] = first.imag() + n * slope.imag();
        }
    }
    dsp::rotate(tone.view(), 0, frequency_, tone.re.data(), tone.im.data());
    std::transform(re, re + size_, tone.re.begin(), re, std::minus<>());
    std::transform(im, im + size_, tone.im.begin(), im, std::minus<>());
}

std::vector<double> narrow_peaks(Samples samples)
{
    // Over the mean of its group of bins. Noise passes in about one search of a hundred.
    constexpr int kSize = kToneSearchSamples, kGroup = 64;
    constexpr float kPeak = 11, kClipped = 3;
    constexpr size_t kMostPeaks = 4;
    static const auto window = [] {
        std::array<float, kSize> hann{};
        for (int i = 0; i < kSize; ++i)
            hann[i] = static_cast<float>(0.5 - 0.5 * std::cos(2 * kPi * i / kSize)) / kSize;
        return hann;
    }();
    dsp::Fourier& fourier = dsp::Fourier::of_thread(kSize);
    Complex* input = fourier.input();
    for (int i = 0; i < kSize; ++i)
        input[i] = window[i] * samples[i];
    const Complex* spectrum = fourier.execute();

    const auto at = [&](int bin) { return power(spectrum[bin & (kSize - 1)]); };
    std::vector<std::pair<float, double>> peaks;
    for (int group = 0; group < kSize; group += kGroup) {
        // Clipped, lest several tones hide each other.
        const float most = kClipped / kGroup * dsp::sums(spectrum + group, kGroup).energy;
        float least = 0;
        for (int bin = group; bin < group + kGroup; ++bin)
            least += kPeak / kGroup * std::min(power(spectrum[bin]), most);
        for (int bin = group; bin < group + kGroup; ++bin)
            if (power(spectrum[bin]) > least && at(bin) > at(bin - 1) && at(bin) >= at(bin + 1))
                peaks.emplace_back(at(bin), std::remainder(2 * kPi * bin / kSize, 2 * kPi));
    }
    std::sort(peaks.rbegin(), peaks.rend());
    std::vector<double> frequencies;
    for (size_t i = 0; i < std::min(peaks.size(), kMostPeaks); ++i)
        frequencies.push_back(peaks[i].second);
    return frequencies;
}

std::vector<ToneFit> beating_tones(Samples samples, double frequency)
{
    constexpr size_t kMostTones = 4;
    constexpr float kBetter = 2;
    SampleBuffer rest;
    rest.assign(samples);
    std::vector<double> frequencies;
    float before = 0;
    while (frequencies.size() < kMostTones) {
        frequencies.push_back(strongest_near(rest.view(), frequency));
        rest.assign(samples);
        std::vector<ToneFit> fits = fit_together(rest, frequencies);
        if (std::all_of(fits.begin(), fits.end(), is_present))
            return fits;
        // A packet's line is no sum of tones, and fits hardly better with one more.
        if (frequencies.size() > 2 && fits.front().significance() < kBetter * before)
            break;
        before = fits.front().significance();
        std::transform(fits.begin(), fits.end(), frequencies.begin(), std::mem_fn(&ToneFit::frequency));
    }
    return {};
}

bool ToneCanceller::add(dsp::Tape& tape, const std::vector<double>& frequencies, int64_t from)
{
    // Over one span, a carrier that drifts or sweeps passes for several tones. Subtracting those would leave
    // noise in place of a constant envelope, which the later stages can read through.
    constexpr float kGone = 0.12F;
    const int64_t count = std::min<int64_t>(kLongestSpan, (done_ - from) / 2);
    const auto amplitude_at = [&](int64_t at) {
        return ToneFit(tape.at(at, count), frequencies.front(), kReach).amplitude();
    };
    if (frequencies.size() > 1 && amplitude_at(done_ - count) < kGone * amplitude_at(from))
        return false;
    for (const double latest : cancel(tape, frequencies, from, done_))
        frequencies_.push_back(latest);
    return true;
}

bool ToneCanceller::advance(dsp::Tape& tape, int64_t until)
{
    if (until <= done_)
        return false;
    // The strongest were found first, and go first, each with its neighbours.
    std::vector<double> kept, waiting = frequencies_;
    while (!waiting.empty()) {
        auto end = waiting.begin() + 1;
        for (auto member = waiting.begin(); member != end; ++member)
            end = std::stable_partition(
                end, waiting.end(), [&](double other) { return std::abs(other - *member) < kNeighbourhood; });
        for (const double latest : cancel(tape, {waiting.begin(), end}, done_, until))
            kept.push_back(latest);
        waiting.erase(waiting.begin(), end);
    }
    done_ = until;
    frequencies_.swap(kept);
    return frequencies_.size() < kept.size();
}

} // namespace gr::deeptrellis::band

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/audio/tone_detector.h"

#include "core/gfsk/audio/windows.h"
#include "core/gfsk/modulator.h"

#include <numeric>

namespace gr::deeptrellis::gfsk {
namespace {

using Number = dsp::Precise;

constexpr int kOrder = 3, kNoiseTaps = kOrder + 1; // of the whitening filter

// In nats a symbol. The patterns also fit FSK at another symbol rate a little better than noise does.
constexpr double kEvidenceMargin = 0.12;

/// A block's statistics, as a view of the numbers that are pooled.
template <typename Real>
struct ToneSums {
    using Value = std::conditional_t<std::is_const_v<Real>, const Number, Number>;
    static constexpr int kReals = 1 + kLabels, kProducts = kNoiseTaps * kNoiseTaps;

    ToneSums(Real* values, int length)
        : weight(values[0]), uses(values + 1), products(reinterpret_cast<Value*>(values + kReals)),
          turns(products + kProducts), length(length)
    {
    }
    static size_t size(int length) { return kReals + 2 * (kProducts + kStates + kLabels * length); }
    Value* wave(int label) const { return turns + kStates + label * length; }

    Real& weight;
    Real* uses;      ///< of each label
    Value* products; ///< of the samples under the whitening filter's taps
    Value* turns;    ///< of the phase in each state
    int length;
};

/// Adds the products of two waves' samples under the whitening filter's taps, to the lower triangle.
template <typename Value>
void add_products(const Value* one, const Value* other, int points, double weight, Number* products)
{
    for (int i = 0; i < kNoiseTaps; ++i) {
        for (int j = 0; j <= i; ++j) {
            Value sum;
            for (int n = 0; n < points; ++n)
                sum += one[n + i] * std::conj(other[n + j]);
            products[i * kNoiseTaps + j] += weight * Number(sum);
        }
    }
}

/// The filter that makes samples with these products white, with a power of 1.
std::vector<Complex> whitening_filter(const std::vector<Number>& products, double count, double floor)
{
    const dsp::Column row = error_weights(kNoiseTaps, [&](size_t i, size_t j) {
        return products[i * kNoiseTaps + j] / count + (i == j ? floor : 0);
    });
    return {row.begin(), row.end()};
}

Complex unit(Complex value) { return value / (std::sqrt(power(value)) + 1e-18F); }

} // namespace

ToneDetector::ToneDetector(double bt, double index, int points)
    : bt_(static_cast<float>(bt)), index_(static_cast<float>(index)), points_(points),
      length_(points + kOrder)
{
    for (int label = 0; label < kLabels; ++label) {
        for (int n = -kOrder; n < points; ++n) {
            double phase = 0;
            for (int age = 0; age < 3; ++age)
                phase += (label >> age & 1 ? kPi : -kPi) *
                         (phase_pulse(bt, (n + 0.5) / points + age - 1.5) - 0.5 * age);
            ideal_[label].push_back(phasor(index * phase));
        }
    }
}

std::vector<float> ToneDetector::open_eye(const std::vector<Complex>& window)
{
    const int period = 2 * points_, stride = period / kEyeOversampling;
    std::vector<Complex> tone;
    for (int n = 0; n <= period; ++n)
        tone.push_back(phasor(kPi * index_ * n / period) * (n % period == 0 ? 0.5F : 1));
    std::vector<float> eye(window.size() / stride);
    for (size_t i = kEyeOversampling / 2; i + kEyeOversampling / 2 < eye.size(); ++i) {
        Complex even, odd;
        for (int n = 0; n <= period; ++n) {
            even += window[i * stride + n - points_] * tone[n].real();
            odd += window[i * stride + n - points_] * tone[n].imag();
        }
        odd = {-odd.imag(), odd.real()};
        eye[i] = std::sqrt(power(even - odd)) - std::sqrt(power(even + odd));
    }
    return eye;
}

void ToneDetector::cut(const std::vector<Complex>& window, const std::vector<ClockTick>& ticks)
{
    samples_.clear();
    for (const ClockTick& tick : ticks)
        for (int n = -kOrder; n < points_; ++n)
            samples_.push_back(value_at(window, 2 * (tick.start * points_ + (n + 0.5) / (1 + tick.rate))));
    products_.assign(ticks.size() / kBlock, std::vector<double>(ToneSums<double>::size(length_)));
    for (int k = 0; k < static_cast<int>(ticks.size()); ++k)
        add_products(symbol(k), symbol(k), points_, 1,
                     ToneSums(products_[k / kBlock].data(), length_).products);
    models_.clear();
    fading_.assign(products_.size(), 1);
}

Complex ToneDetector::correlate(int k, const Wave& filter) const
{
    return std::inner_product(filter.begin(), filter.end(), symbol(k), Complex());
}

double ToneDetector::whitened_power(int k, const Wave& filter) const
{
    double sum = 0;
    for (int n = 0; n < points_; ++n)
        sum += power(std::inner_product(filter.begin(), filter.end(), symbol(k) + n, Complex()));
    return sum;
}

/// The mean of each symbol's carrier phasor, as the symbol and its neighbours show it.
std::vector<Complex> ToneDetector::find_phases(const std::vector<uint8_t>& labels,
                                               const std::vector<Complex>& matches) const
{
    std::vector<Complex> phases = matches;
    if (models_.empty()) {
        std::transform(phases.begin(), phases.end(), phases.begin(), unit);
        return phases;
    }
    constexpr float kLeastWalk = 0.04F; // the turns are still being learned
    const int count = static_cast<int>(labels.size());
    for (const bool is_forward : {true, false}) {
        Complex reference;
        for (int step = 0; step < count; ++step) {
            const int k = is_forward ? step : count - 1 - step,
                      state = is_forward ? labels[k] % kStates : labels[k] / 2;
            const Model& model = models_[k / kBlock];
            phases[k] += reference;
            reference += matches[k];
            const Complex turn(model.guesses.turn_re[state][0], model.guesses.turn_im[state][0]);
            reference *= (is_forward ? turn : std::conj(turn)) /
                         (1 + std::max(model.walk, kLeastWalk) * std::sqrt(power(reference)));
        }
    }
    for (Complex& phase : phases)
        phase /= 0.5F + std::sqrt(power(phase) + 2.25F); // I1 / I0, nearly
    return phases;
}

/// The waves show each tone roughly, and the turns show it well but for whole symbol rates.
void ToneDetector::measure_tones(const Wave* waves, const Complex* turns, Model& model) const
{
    float tones[2];
    for (const int bit : {0, 1}) {
        const Wave& wave = waves[bit * (kLabels - 1)];
        Complex step;
        for (int n = kOrder; n < length_; ++n)
            step += wave[n] * std::conj(wave[n - 1]);
        const double rough = std::arg(step) * static_cast<double>(points_);
        tones[bit] = static_cast<float>(
            (rough + std::remainder(std::arg(turns[bit * (kStates - 1)]) - rough, 2 * kPi)) / (2 * kPi));
    }
    model.carrier = (tones[0] + tones[1]) / 2;
    model.index = tones[1] - tones[0];
}

ToneDetector::Model ToneDetector::fit(const std::vector<double>& values, double support) const
{
    const ToneSums sums(values.data(), length_);
    const double total = sums.weight + 1e-60, one_symbol = total / support;
    const double mean_power = sums.products[0].real() / (total * points_) + 1e-30;

    // A pattern that was seldom seen stays near the ideal, at its tone's level.
    constexpr double kPriorSymbols = 3;
    double levels[2] = {}, uses[2] = {one_symbol, one_symbol};
    for (int label = 0; label < kLabels; ++label) {
        Number sum;
        for (int n = kOrder; n < length_; ++n)
            sum += sums.wave(label)[n] * Number(std::conj(ideal_[label][n]));
        levels[label >> 1 & 1] += std::sqrt(std::norm(sum)) / points_;
        uses[label >> 1 & 1] += sums.uses[label];
    }
    Wave waves[kLabels];
    std::vector<Number> noise(sums.products, sums.products + sums.kProducts), wave(length_), rest(length_);
    const std::vector<Number> all = noise;
    for (int label = 0; label < kLabels; ++label) {
        const double prior = kPriorSymbols * one_symbol,
                     level = levels[label >> 1 & 1] / uses[label >> 1 & 1];
        for (int n = 0; n < length_; ++n) {
            wave[n] =
                (sums.wave(label)[n] + prior * level * Number(ideal_[label][n])) / (sums.uses[label] + prior);
            rest[n] = sums.wave(label)[n] - 0.5 * sums.uses[label] * wave[n];
        }
        add_products(wave.data(), rest.data(), points_, -1, noise.data());
        add_products(rest.data(), wave.data(), points_, -1, noise.data());
        waves[label].assign(wave.begin(), wave.end());
    }

    // Above this Es/N0 a transmitter's rare faults outweigh the noise.
    constexpr double kMostSnr = 100;
    const double floor = mean_power * points_ / kMostSnr, doubt = 1 + 12 / support;
    Model model;
    model.noise_filter = whitening_filter(noise, total * points_ / doubt, floor);
    model.null_filter = whitening_filter(all, total * points_, floor);
    for (int label = 0; label < kLabels; ++label) {
        Wave& filter = model.filters[label];
        filter.resize(length_);
        float energy = 0;
        for (int n = 0; n < points_; ++n) {
            const Complex white = std::inner_product(model.noise_filter.begin(), model.noise_filter.end(),
                                                     &waves[label][n], Complex());
            energy += power(white);
            for (int tap = 0; tap < kNoiseTaps; ++tap)
                filter[n + tap] += 2.0F * std::conj(white) * model.noise_filter[tap];
        }
        model.guesses.priors[label].fill(-energy);
        model.snr += static_cast<float>(energy * sums.uses[label] / total);
    }

    const PhaseGuesses nominal(kWalks, index_);
    model.guesses.walk = kWalks;
    model.guesses.has_priors = true;
    Complex turns[kStates];
    for (int state = 0; state < kStates; ++state) {
        turns[state] = unit(Complex(sums.turns[state]) +
                            0.5F * Complex(nominal.turn_re[state][0], nominal.turn_im[state][0]));
        model.guesses.turn_re[state].fill(turns[state].real());
        model.guesses.turn_im[state].fill(turns[state].imag());
    }
    measure_tones(waves, turns, model);
    return model;
}

void ToneDetector::improve(Decisions& decisions)
{
    const int count = static_cast<int>(decisions.soft.size());
    const auto bit = [&](int k) { return decisions.soft[std::clamp(k, 0, count - 1)] > 0 ? 1 : 0; };
    std::vector<uint8_t> labels(count);
    std::vector<Complex> matches(count);
    for (int k = 0; k < count; ++k) {
        labels[k] = 4 * bit(k - 1) + 2 * bit(k) + bit(k + 1);
        // The ideal wave's conjugate is that of the opposite pattern.
        matches[k] = correlate(k, models_.empty() ? ideal_[kLabels - 1 - labels[k]]
                                                  : models_[k / kBlock].filters[labels[k]]);
    }
    const std::vector<Complex> phases = find_phases(labels, matches);

    std::vector<std::vector<double>> statistics = products_;
    std::vector<double> energies;
    for (size_t block = 0; block < products_.size(); ++block)
        energies.push_back(ToneSums(products_[block].data(), length_).products[0].real() /
                           (fading_[block] * fading_[block]));
    const std::vector<double> weights = decisions.weights(energies);
    for (int block = 0; block < decisions.blocks(); ++block) {
        const ToneSums sums(statistics[block].data(), length_);
        const double weight = weights[block], presence = decisions.presence[block];
        for (int i = 0; i < sums.kProducts; ++i)
            sums.products[i] *= weight / (fading_[block] * fading_[block]);
        sums.weight = weight * kBlock;
        for (int k = block * kBlock; k < (block + 1) * kBlock; ++k) {
            sums.uses[labels[k]] += weight;
            for (int n = 0; n < length_; ++n)
                sums.wave(labels[k])[n] +=
                    weight / fading_[block] * Number(symbol(k)[n] * std::conj(phases[k]));
            if (k + 1 < count)
                sums.turns[labels[k] % kStates] +=
                    presence * Number(unit(matches[k + 1]) * std::conj(unit(matches[k])));
        }
    }
    models_.clear();
    for (const std::vector<double>& sums : decisions.pool(statistics))
        models_.push_back(fit(sums, decisions.support[models_.size()]));
    follow_fading(labels);
    decide(decisions);
}

/// Scales each model to its block, since the level decides between unequal tones.
void ToneDetector::follow_fading(const std::vector<uint8_t>& labels)
{
    std::vector<float> gains;
    for (size_t block = 0; block < models_.size(); ++block) {
        float matched = 0, expected = 1e-6F;
        for (int k = static_cast<int>(block) * kBlock, end = k + kBlock; k < end; ++k) {
            const float energy = -models_[block].guesses.priors[labels[k]][0];
            matched += std::sqrt(
                std::max(power(correlate(k, models_[block].filters[labels[k]])) / 4 - energy / 2, 0.0F));
            expected += energy;
        }
        gains.push_back(std::min(matched / expected, 100.0F));
    }
    for (size_t block = 1; block + 1 < models_.size(); ++block) {
        // Where a burst begins or ends, the neighbour that is more like the model knows better.
        const auto [low, high] = std::minmax(gains[block - 1], gains[block + 1]);
        const float gain =
            high > 2.5F * low ? (low * high < 1 ? high : low) : (low + 2 * gains[block] + high) / 4;
        const float scale = fading_[block] = std::clamp(gain, 0.3F, 2.0F);
        for (int label = 0; label < kLabels; ++label) {
            for (Complex& weight : models_[block].filters[label])
                weight *= scale;
            for (float& prior : models_[block].guesses.priors[label])
                prior *= scale * scale;
        }
        models_[block].snr *= scale * scale;
    }
}

void ToneDetector::decide(Decisions& decisions)
{
    const int blocks = decisions.blocks();
    std::vector<Correlations> correlations(blocks);
    std::vector<ForwardPass> passes(blocks);
    std::vector<std::vector<double>> fits;
    for (int block = 0; block < blocks; ++block) {
        // An impulse would otherwise take over the phase reference.
        const float limit = 8 * (models_[block].snr + 2);
        for (int k = 0; k < kBlock; ++k) {
            Complex matches[kLabels];
            float peak = limit * limit;
            for (int label = 0; label < kLabels; ++label)
                peak = std::max(peak, power(matches[label] = correlate(block * kBlock + k,
                                                                       models_[block].filters[label])));
            for (int label = 0; label < kLabels; ++label) {
                const Complex match = peak < 1e30F ? matches[label] * (limit / std::sqrt(peak)) : 0;
                correlations[block].re[k][label] = match.real();
                correlations[block].im[k][label] = match.imag();
            }
        }
        passes[block].before[0] = block > 0 ? passes[block - 1].before[kBlock] : Belief{};
        const PerGuess totals = run_forward(correlations[block], 1, models_[block].guesses, passes[block]);
        const float best = *std::max_element(totals.begin(), totals.end());
        fits.emplace_back();
        for (const float total : totals)
            fits.back().push_back(decisions.presence[block] * (total - best));
    }

    const std::vector<std::vector<double>> nearby = decisions.pool(fits);
    const auto backward = std::make_unique<BackwardPass>();
    for (int block = 0; block < blocks; ++block) {
        Model& model = models_[block];
        // A block with a jump of phase may choose another walk than its neighbours.
        const auto merit = [&](int guess) {
            const double best = *std::max_element(nearby[block].begin(), nearby[block].end());
            return fits[block][guess] + std::max(nearby[block][guess] - best, -10.0);
        };
        int guess = kGuesses - 1;
        for (int other = 1; other < kGuesses; ++other)
            guess = merit(other) > merit(guess) ? other : guess;
        model.walk = kWalks[guess];

        double null[kBlock];
        for (int k = 0; k < kBlock; ++k)
            null[k] = whitened_power(block * kBlock + k, model.null_filter);
        // Noise may have any level, so it takes the block's own.
        const double level = std::accumulate(null, null + kBlock, 1e-6) / (kBlock * points_);
        const double scales =
            points_ * std::log(level * power(model.noise_filter.back()) / power(model.null_filter.back()));
        for (int k = 0; k < kBlock; ++k)
            decisions.evidence[block * kBlock + k] =
                static_cast<float>(passes[block].gain[k][guess] - std::log(2.0) - kEvidenceMargin + scales +
                                   null[k] / level - whitened_power(block * kBlock + k, model.noise_filter));

        backward->add(correlations[block], 1, model.guesses, passes[block], guess);
        if (!backward->full() && block + 1 < blocks)
            continue;
        PerGuess soft[kBlock];
        backward->run(soft);
        for (int lane = 0; lane < backward->blocks(); ++lane)
            for (int k = 0; k < kBlock; ++k)
                decisions.soft[(block + 1 - backward->blocks() + lane) * kBlock + k] = soft[k][lane];
        // The last block was decided with nothing known after it, so it is done again.
        backward->clear();
        backward->add(correlations[block], 1, model.guesses, passes[block], guess);
    }
}

void ToneDetector::describe(int block, Symbol& symbol) const
{
    const Model& model = models_[block];
    symbol.carrier = model.carrier * (1 + symbol.clock);
    symbol.index = model.index;
    symbol.bt = std::min(bt_, 2.0F);
    symbol.snr = model.snr + 1e-3F;
    symbol.phase_walk = std::min(std::sqrt(model.walk), static_cast<float>(kPi));
}

} // namespace gr::deeptrellis::gfsk

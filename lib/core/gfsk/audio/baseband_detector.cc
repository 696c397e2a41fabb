// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/audio/baseband_detector.h"

#include "core/gfsk/audio/windows.h"

#include <numeric>

namespace gr::deeptrellis::gfsk {
namespace {

// A pattern holds the next symbol in its lowest bit, then the current one and three before.
constexpr int kSpan = 5, kPatterns = 1 << kSpan, kMemories = kPatterns / 2, kCurrent = 1;
constexpr int kPastSamples = 6;

// Fading means of older samples and symbols, for the long tails of AC coupling and de-emphasis.
constexpr double kFades[] = {0.7, 0.94};
constexpr int kFadeCount = std::size(kFades);

/// The regression's terms. Noise alone is predicted from those before kOldSymbols.
enum Term {
    kConstant,
    kPast,
    kOldSamples = kPast + kPastSamples,
    kOldSymbols = kOldSamples + kFadeCount,
    kPattern = kOldSymbols + kFadeCount,
    kNow = kPattern + kSpan, // the symbol's two samples
    kTerms = kNow + 2,
};

/// Student's t with 14 degrees of freedom in two dimensions, less its constant.
float error_density(float squares)
{
    float density = 1 / (1 + std::min(squares, 2000.0F) / 13);
    density *= density;
    density *= density;
    return density * density;
}

/// The variance with which `error_density` fits these best. Their mean would make too much of a click.
double error_scale(const std::array<double, kBlock>& squares)
{
    double scale = std::accumulate(squares.begin(), squares.end(), 1e-6) / (2 * kBlock);
    for (int round = 0; round < 3; ++round) {
        double sum = 1e-6;
        for (const double square : squares)
            sum += 16 * square / (13 + square / scale);
        scale = sum / (2 * kBlock);
    }
    return scale;
}

/// Weights of the terms that give a sample's error, in standard deviations.
using ErrorWeights = std::array<double, kTerms>;

/// The errors of the symbol's two samples when they are predicted from the first `known` terms.
std::array<ErrorWeights, 2> regress(const std::vector<double>& products, size_t known, double doubt)
{
    const auto term = [&](size_t i) { return i < known ? i : kNow + i - known; };
    const auto covariance = [&](size_t i, size_t j) { return products[term(i) * kTerms + term(j)]; };
    std::array<ErrorWeights, 2> errors{};
    for (size_t sample = 0; sample < 2; ++sample) {
        const dsp::Column weights = error_weights(known + sample + 1, covariance);
        for (size_t i = 0; i < weights.size(); ++i)
            errors[sample][term(i)] = weights[i].real() / doubt;
    }
    return errors;
}

float log_scale(const std::array<ErrorWeights, 2>& errors)
{
    return static_cast<float>(std::log(errors[0][kNow] * errors[1][kNow + 1]));
}

/// The forward-backward algorithm. It replaces the soft values, and adds ln of each symbol's likelihood to
/// the evidence.
void decide_patterns(const std::vector<std::array<float, kPatterns>>& likelihoods, Decisions& decisions)
{
    using Memories = std::array<float, kMemories>;
    constexpr float kLeast = 1e-15F; // keeps products of three within a float's range
    const auto normalise = [](Memories& values) {
        const float sum = std::accumulate(values.begin(), values.end(), 0.0F), gain = 1 / sum;
        for (float& value : values)
            value = value * gain + kLeast;
        return sum;
    };
    std::vector<Memories> forward(likelihoods.size() + 1);
    forward[0].fill(1.0F / kMemories);
    for (size_t k = 0; k < likelihoods.size(); ++k) {
        for (int to = 0; to < kMemories; ++to)
            forward[k + 1][to] = forward[k][to / 2] * likelihoods[k][to] +
                                 forward[k][(to + kMemories) / 2] * likelihoods[k][to + kMemories];
        decisions.evidence[k] += std::log(normalise(forward[k + 1]) / 2);
    }
    Memories backward, earlier;
    backward.fill(1);
    for (size_t k = likelihoods.size(); k-- > 0; backward = earlier) {
        float sums[2] = {};
        for (int memory = 0; memory < kMemories; ++memory) {
            sums[memory >> kCurrent & 1] += forward[k + 1][memory] * backward[memory];
            earlier[memory] = likelihoods[k][2 * memory] * backward[2 * memory % kMemories] +
                              likelihoods[k][2 * memory + 1] * backward[(2 * memory + 1) % kMemories];
        }
        normalise(earlier);
        decisions.soft[k] = std::log(sums[1] / sums[0]);
    }
}

} // namespace

/// One block's model of the signal, and of noise with the same spectrum.
struct BasebandDetector::Fit {
    std::array<ErrorWeights, 2> signal, noise;
    float offset; ///< as a share of the deviation

    Fit(std::vector<double> products, double count)
    {
        const double total = products[0];
        for (double& product : products)
            product /= total;
        const auto at = [&](int row, int column) -> double& { return products[row * kTerms + column]; };
        const double mean = at(kNow, kConstant),
                     variance = std::max(at(kNow, kNow) - mean * mean, 1e-9 * mean * mean + 1e-40);

        constexpr int kSymbol = kPattern + kCurrent;
        const double bias = at(kSymbol, kConstant), both = (mean + at(kNow + 1, kConstant)) / 2;
        const double deviation =
            ((at(kNow, kSymbol) + at(kNow + 1, kSymbol)) / 2 - both * bias) / (1.001 - bias * bias);
        offset = deviation > 0 ? static_cast<float>(both / deviation - bias) : 0;

        // Where the data cannot tell two terms apart, as in a preamble, the current symbol gets the credit.
        const double loading = 1e-3 + 1 / count;
        for (int term = kPast; term < kTerms; ++term) {
            const bool is_symbol = term >= kOldSymbols && term < kNow;
            at(term, term) += term == kSymbol ? 1e-4
                              : is_symbol     ? loading
                              : term >= kNow  ? 2e-3 * variance
                                              : loading * variance;
        }
        // Errors are larger in samples to which the model was not fitted.
        const double doubt = 1 + 12 / count;
        signal = regress(products, kNow, doubt);
        noise = regress(products, kOldSymbols, 1);
    }
};

std::vector<float> BasebandDetector::open_eye(const std::vector<Complex>& window)
{
    std::vector<float> eye(window.size(), window[0].real());
    for (size_t i = 1; i + 1 < window.size(); ++i)
        eye[i] = (window[i - 1].real() + window[i].real() + window[i + 1].real()) / 3;
    eye.back() = window.back().real();
    return eye;
}

void BasebandDetector::cut(const std::vector<Complex>& window, const std::vector<ClockTick>& ticks)
{
    std::vector<double> samples;
    for (const ClockTick& tick : ticks)
        for (const double time : {0.25, 0.75})
            samples.push_back(value_at(window, (tick.start + time) * kOversampling).real());
    terms_.assign(kTerms, std::vector<double>(ticks.size(), 1));
    for (size_t k = 0; k < ticks.size(); ++k) {
        terms_[kNow][k] = samples[2 * k];
        terms_[kNow + 1][k] = samples[2 * k + 1];
        for (size_t age = 1; age <= kPastSamples; ++age)
            terms_[kPast + age - 1][k] = samples[std::max(2 * k, age) - age];
        for (int i = 0; i < kFadeCount; ++i) {
            const double leaving = (terms_[kOldSamples - 1][k] + terms_[kOldSamples - 2][k]) / 2;
            const double before = k > 0 ? terms_[kOldSamples + i][k - 1] : leaving;
            terms_[kOldSamples + i][k] = leaving + kFades[i] * (before - leaving);
        }
    }
    variations_.clear();
    for (auto from = samples.begin(); from != samples.end(); from += 2 * kBlock) {
        const double sum = std::accumulate(from, from + 2 * kBlock, 0.0);
        const double energy = std::inner_product(from, from + 2 * kBlock, from, 0.0),
                     variation = energy - sum * sum / (2 * kBlock);
        variations_.push_back(variation > 1e-10 * energy ? variation : 0);
    }
}

void BasebandDetector::fill_symbol_terms(const Decisions& decisions)
{
    const auto count = static_cast<int>(decisions.soft.size());
    std::vector<float> means(count);
    for (int k = 0; k < count; ++k)
        means[k] = 1 - 2 / (1 + std::exp(decisions.soft[k]));
    const auto mean = [&](int k) { return means[std::clamp(k, 0, count - 1)]; };
    for (int k = 0; k < count; ++k) {
        for (int bit = 0; bit < kSpan; ++bit)
            terms_[kPattern + bit][k] = mean(k + kCurrent - bit);
        for (int i = 0; i < kFadeCount; ++i) {
            const double leaving = mean(k + kCurrent - kSpan);
            const double before = k > 0 ? terms_[kOldSymbols + i][k - 1] : 0;
            terms_[kOldSymbols + i][k] = leaving + kFades[i] * (before - leaving);
        }
    }
}

std::vector<double> BasebandDetector::statistics(int block, double weight) const
{
    std::vector<double> sums(size_t{kTerms} * kTerms);
    for (int i = 0; i < kTerms; ++i) {
        for (int j = 0; j <= i; ++j) {
            const double *one = &terms_[i][block * kBlock], *other = &terms_[j][block * kBlock];
            double parts[4] = {};
            for (int k = 0; k < kBlock; k += 4)
                for (int lane = 0; lane < 4; ++lane)
                    parts[lane] += one[k + lane] * other[k + lane];
            sums[i * kTerms + j] = parts[0] + parts[1] + parts[2] + parts[3];
        }
    }
    // A symbol's square is 1, however unsure its sign.
    for (int term = kPattern; term < kNow; ++term)
        sums[term * kTerms + term] = kBlock;
    for (double& value : sums)
        value *= weight;
    sums[0] += 1e-60;
    return sums;
}

void BasebandDetector::improve(Decisions& decisions)
{
    fill_symbol_terms(decisions);
    const std::vector<double> weights = decisions.weights(variations_);
    std::vector<std::vector<double>> sums;
    sums.reserve(weights.size());
    for (int block = 0; block < decisions.blocks(); ++block)
        sums.push_back(statistics(block, weights[block]));
    sums = decisions.pool(sums);

    std::vector<std::array<float, kPatterns>> likelihoods(decisions.soft.size());
    measurements_.clear();
    for (int block = 0; block < decisions.blocks(); ++block) {
        const Fit fit(sums[block], decisions.support[block]);
        const auto errors = [&](const ErrorWeights& row) {
            std::array<double, kBlock> values{};
            for (int term = 0; term < kTerms; ++term)
                if (row[term] != 0 && (term < kPattern || term >= kNow))
                    for (int k = 0; k < kBlock; ++k)
                        values[k] += row[term] * terms_[term][block * kBlock + k];
            return values;
        };
        float shifts[2][kPatterns] = {}, energy = 0;
        for (int sample = 0; sample < 2; ++sample) {
            for (int bit = 0; bit < kSpan; ++bit) {
                const auto tap = static_cast<float>(fit.signal[sample][kPattern + bit]);
                energy += tap * tap;
                for (int pattern = 0; pattern < kPatterns; ++pattern)
                    shifts[sample][pattern] += pattern >> bit & 1 ? tap : -tap;
            }
        }
        measurements_.push_back({fit.offset, energy / 2 + 1e-3F});

        // Noise may have any level, so it takes the block's own.
        const auto first = errors(fit.signal[0]), second = errors(fit.signal[1]);
        std::array<double, kBlock> noise = errors(fit.noise[0]);
        const auto noise_second = errors(fit.noise[1]);
        for (int k = 0; k < kBlock; ++k)
            noise[k] = noise[k] * noise[k] + noise_second[k] * noise_second[k];
        const double level = error_scale(noise);
        const auto scales =
            static_cast<float>(log_scale(fit.signal) - log_scale(fit.noise) + std::log(level));
        for (int k = 0; k < kBlock; ++k) {
            const auto one = static_cast<float>(std::clamp(first[k], -1e6, 1e6)),
                       other = static_cast<float>(std::clamp(second[k], -1e6, 1e6));
            for (int pattern = 0; pattern < kPatterns; ++pattern) {
                const float a = one + shifts[0][pattern], b = other + shifts[1][pattern];
                likelihoods[block * kBlock + k][pattern] = error_density(a * a + b * b);
            }
            decisions.evidence[block * kBlock + k] =
                scales - std::log(error_density(static_cast<float>(noise[k] / level)));
        }
    }
    decide_patterns(likelihoods, decisions);
}

void BasebandDetector::describe(int block, Symbol& symbol) const
{
    symbol.carrier = measurements_[block].offset * index_ / 2;
    symbol.snr = measurements_[block].snr;
    symbol.index = index_;
    symbol.bt = std::min(bt_, 2.0F);
    symbol.phase_walk = static_cast<float>(kPi);
}

} // namespace gr::deeptrellis::gfsk

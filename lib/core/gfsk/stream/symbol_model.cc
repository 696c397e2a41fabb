// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/stream/symbol_model.h"

#include "core/dsp/kernels.h"
#include "core/gfsk/modulator.h"

#include <algorithm>
#include <cmath>
#include <random>

namespace gr::deeptrellis::gfsk {
namespace {

// Filters are made for indices and spreads this far apart. Half a step moves the phase by about 0.03 radians.
constexpr double kIndexStep = 0.04, kSpreadStep = 0.03;
constexpr size_t kMostFilters = 1024;

double between(double low, double high, double share) { return low + share * (high - low); }

/// The ideal phase at an index of 1, from that which plain FSK has at the symbol's centre.
class IdealPhase {
public:
    explicit IdealPhase(double spread)
    {
        for (size_t i = 0; i < pulse_.size(); ++i) {
            const double time = static_cast<double>(i) / kSteps - kReach,
                         plain = std::clamp(time + 0.5, 0.0, 1.0);
            const double smooth = phase_pulse(SymbolModel::spread_of(std::max(std::abs(spread), 1e-4)), time);
            pulse_[i] = spread < 0 ? 2 * plain - smooth : smooth;
        }
    }

    /// The time is from the symbol's centre, and less than 1.
    double operator()(int label, double time) const
    {
        double phase = 0;
        for (int age = 0; age < 3; ++age) {
            const double at = (time + age - 1 + kReach) * kSteps;
            const auto below = static_cast<size_t>(at);
            phase += (label >> age & 1 ? kPi : -kPi) *
                     (between(pulse_[below], pulse_[below + 1], at - below) - 0.5 * age);
        }
        return phase;
    }

private:
    static constexpr int kSteps = 32, kReach = 2; // in a symbol; symbols
    std::array<double, 2 * kReach * kSteps + 2> pulse_{};
};

template <typename Function>
SymbolModel::Sensitivity sensitivity(int count, const Function& change)
{
    SymbolModel::Sensitivity result{0, std::vector<float>(count)};
    for (int i = 0; i < count; ++i)
        result.mean += (result.within[i] = static_cast<float>(change((i + 0.5) / count - 0.5))) / count;
    for (float& value : result.within)
        value -= result.mean;
    return result;
}

} // namespace

SymbolModel::SymbolModel(double bt, double index, int oversampling, const Learned& learned)
    : index_(index), spread_(spread_of(bt)), fineness_(std::min(1.0, index / 0.4)),
      oversampling_(oversampling),
      reach_(static_cast<int>(std::max(1L, std::lround(oversampling * std::min(0.25, 0.75 / index))))),
      deviation_(learned.deviation), priors_(learned.priors), walks_(kWalks)
{
    for (int guess = 0; guess < kGuesses - 2; ++guess)
        walks_[guess] *= static_cast<float>(fineness_ * fineness_);
}

double SymbolModel::learned_phase(int label, double time) const
{
    if (deviation_.empty())
        return 0;
    const int points = static_cast<int>(deviation_.size()) / kLabels;
    const double at = std::clamp((time + 0.5) * points - 0.5, 0.0, points - 1.0);
    const int below = std::min(static_cast<int>(at), points - 2);
    return between(deviation_[label * points + below], deviation_[label * points + below + 1], at - below);
}

SymbolModel::Filters SymbolModel::make_filters(double index, double spread, bool reversed) const
{
    // The phase hardly moves with a spread near 0, so its slope is taken over a range.
    const double reach = std::max(0.05, 0.15 - std::abs(spread)), low = spread - reach, high = spread + reach;
    const IdealPhase ideal(spread), sharper(low), smoother(high);
    const int count = oversampling_;
    Filters filters{SampleBuffer(static_cast<size_t>(count) * kLabels), {}};
    for (int label = 0; label < kLabels; ++label) {
        Label& facts = filters.labels[label];
        facts.by_index = sensitivity(count, [&](double time) { return ideal(label, time); });
        facts.by_spread = sensitivity(count, [&](double time) {
            return index * (smoother(label, time) - sharper(label, time)) / (high - low);
        });
        facts.mean_frequency = static_cast<float>(index * (ideal(label, 0.5) - ideal(label, -0.5)));

        const int mirrored = (label & 2) | label >> 2 | (label & 1) << 2;
        const auto wave = [&](double sample) {
            const double time = (sample + 0.5) / count - 0.5;
            return phasor(index * ideal(label, time) +
                          (reversed ? -learned_phase(mirrored, -time) : learned_phase(label, time)));
        };
        std::vector<Complex> weights;
        for (int i = 0; i < count; ++i) {
            weights.push_back(std::conj(wave(i)) / static_cast<float>(count));
            filters.weights.re[i * kLabels + label] = weights[i].real();
            filters.weights.im[i * kLabels + label] = weights[i].imag();
            facts.weights.re.push_back(weights[i].real());
            facts.weights.im.push_back(weights[i].imag());
            const float factors[] = {(i + 0.5F) / count - 0.5F, facts.by_index.within[i],
                                     facts.by_spread.within[i]};
            for (int pair = 0; pair < 9; ++pair)
                facts.products[pair / 3][pair % 3] += factors[pair / 3] * factors[pair % 3] / count;
        }

        const auto response = [&](double shift, int length) {
            Complex sum;
            for (int i = 0; i < length; ++i)
                sum += wave(i + shift) * weights[i];
            return std::sqrt(power(sum));
        };
        const auto detect = [&](double late) {
            return response(reach_ - late, count) - response(-reach_ - late, count);
        };
        // The curve is a staircase at a large index, so its slope too is taken over a range.
        const double range = 0.7 * reach_;
        facts.detector_bias = detect(0);
        facts.detector_slope = static_cast<float>((detect(range) - detect(-range)) * count / (2 * range));
        facts.detector_weight = facts.detector_slope / (2 * (1 - response(2 * reach_, count - 2 * reach_)));
    }
    return filters;
}

std::shared_ptr<const SymbolModel::Filters> SymbolModel::filters(double index, double spread, bool reversed)
{
    const double index_step = kIndexStep * fineness_,
                 spread_step = kSpreadStep / std::clamp(index_, 1.0, 3.0);
    const long indices = std::lround((index - index_) / index_step),
               spreads = std::lround((spread - spread_) / spread_step);
    if (filters_.size() >= kMostFilters)
        filters_.clear();
    auto& filters = filters_[{indices, spreads, reversed && !deviation_.empty()}];
    if (!filters)
        filters = std::make_shared<Filters>(
            make_filters(index_ + indices * index_step, spread_ + spreads * spread_step, reversed));
    return filters;
}

void SymbolModel::correlate(Samples block, const Filters& filters, Correlations& out) const
{
    dsp::correlate(block, kBlock, oversampling_, filters.weights.view(), kLabels, out.re[0], out.im[0]);
}

SymbolModel::Scores SymbolModel::score(const Correlations& block, const PhaseGuesses& guesses) const
{
    constexpr double kWeakSnr = 2;
    const float power = dsp::envelope({block.re[0], block.im[0], int64_t{kBlock} * kLabels}).mean_power;
    return {score_block(block, static_cast<float>(kWeakSnr / (fineness_ * fineness_)), guesses),
            std::sqrt(power) + 1e-16F};
}

const SymbolModel::NoiseScores& SymbolModel::noise_scores(double index, double spread)
{
    constexpr int kTrials = 128;
    const double step = 0.1 * index_;
    // At a large index a spread makes the eight filters differ, and the best of them fits noise far better.
    const double spread_step = index_ > kWideIndex ? 0.12 / index_ : 10;
    const std::pair key{std::lround((index - index_) / step), std::lround((spread - spread_) / spread_step)};
    index = index_ + key.first * step;
    spread = spread_ + key.second * spread_step;
    if (const auto found = noise_scores_.find(key); found != noise_scores_.end())
        return found->second;

    // A sum of four bytes is Gaussian enough once it is filtered, and is the same with every standard
    // library.
    std::mt19937 random(1); // NOLINT(cert-msc32-c,cert-msc51-cpp): results must repeat
    const auto draw = [&] {
        const auto bits = random();
        return static_cast<float>((bits & 255) + (bits >> 8 & 255) + (bits >> 16 & 255) + (bits >> 24)) - 510;
    };
    const PhaseGuesses guesses(walks_, index);
    SampleBuffer noise(static_cast<size_t>(kBlock) * oversampling_);
    Correlations block;
    std::array<double, kGuesses> sums{}, squares{};
    for (int trial = 0; trial < kTrials; ++trial) {
        std::generate(noise.re.begin(), noise.re.end(), draw);
        std::generate(noise.im.begin(), noise.im.end(), draw);
        correlate(noise.view(), *filters(index, spread), block);
        const Scores scores = score(block, guesses);
        for (int guess = 0; guess < kGuesses; ++guess) {
            const double ratio = scores.explained[guess] / scores.level;
            sums[guess] += ratio;
            squares[guess] += ratio * ratio;
        }
    }
    NoiseScores& result = noise_scores_[key];
    for (int guess = 0; guess < kGuesses; ++guess) {
        const double mean = sums[guess] / kTrials;
        result.mean[guess] = static_cast<float>(mean);
        result.deviation[guess] = static_cast<float>(std::sqrt(squares[guess] / kTrials - mean * mean));
    }
    return result;
}

} // namespace gr::deeptrellis::gfsk

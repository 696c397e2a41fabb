// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/stream/signal_search.h"

#include "core/dsp/kernels.h"

#include <algorithm>
#include <cmath>
#include <tuple>

namespace gr::deeptrellis::gfsk {
namespace {

constexpr int kNoncoherent = kGuesses - 1; // the other guesses are carriers
constexpr int kMostBlocks = 8;
constexpr float kTimingMoveCost = 0.8F, kLeastSum = 3;

constexpr double kWideIndex = SymbolModel::kWideIndex;

/// Close together near the nominal index, where a weak coherent signal needs that, and wider beyond.
std::vector<double> index_grid(double nominal)
{
    if (nominal <= kWideIndex) {
        const double near = std::min(0.09, 0.18 * nominal);
        std::vector<double> grid{nominal, nominal - near, nominal + near};
        if (nominal > 0.7)
            grid.insert(grid.end(), {0.76 * nominal, 1.24 * nominal});
        return grid;
    }
    const double step = std::min(0.2 * nominal, 0.5);
    std::vector<double> grid{nominal};
    for (int i = 1; (i - 0.49) * step < SymbolModel::kIndexTolerance * nominal; ++i)
        grid.insert(grid.end(), {nominal - i * step, nominal + i * step});
    return grid;
}

} // namespace

SignalSearch::SignalSearch(SymbolModel& model, double max_carrier)
    : model_(&model), timings_(model.index() > 3 ? 8 : 4), walk_(model.index() > kWideIndex ? 5
                                                                 : model.index() > 0.7      ? 4
                                                                                            : 3),
      fine_step_(0.032 * model.fineness())
{
    const double step = kNoncoherent * fine_step_;
    const auto reach = static_cast<int>(std::lround(max_carrier / step));
    PerGuess walks;
    walks.fill(model.walks()[walk_]);
    walks[kNoncoherent] = model.walks().back();
    // At a large index plain and Gaussian FSK are far apart, and data sheets often name the wrong one.
    std::vector<double> spreads{model.spread()};
    if (model.index() > kWideIndex)
        spreads.push_back(model.spread() > SymbolModel::spread_of(1) ? 0 : SymbolModel::spread_of(0.5));
    for (int i = -reach; i <= reach; ++i) {
        for (const double index : index_grid(model.index()))
            for (const double spread : spreads)
                cells_.push_back({i + reach, index, spread, PhaseGuesses(walks, index, 2 * kPi * fine_step_),
                                  model.filters(index, spread)});
        carriers_.push_back(i * step);
    }
    mixed_.assign(carriers_.size(), SampleBuffer(static_cast<size_t>(kBlock + 1) * model.oversampling()));
    sums_.resize(cells_.size() * timings_);
    clear();
}

void SignalSearch::clear()
{
    std::fill(sums_.begin(), sums_.end(), Sums());
    previous_sums_ = sums_;
    explained_.fill(std::vector<PerGuess>(sums_.size()));
}

void SignalSearch::reject()
{
    caution_ = std::min(caution_ + 0.2F, 3.0F);
    for (Sums& sums : sums_)
        for (float& sum : sums.values)
            sum = std::min(sum / 2, kLeastSum);
}

void SignalSearch::correlate(const Cell& cell, int timing, Correlations& out)
{
    model_->correlate(
        mixed_[cell.carrier].view().part(offset(timing), int64_t{kBlock} * model_->oversampling()),
        *cell.filters, out);
}

/// Only these go through the trellis, so a wide grid costs little more than a narrow one.
std::vector<bool> SignalSearch::loudest_cells()
{
    const size_t count = model_->index() > kWideIndex ? 6 : 15;
    std::vector<bool> chosen(cells_.size(), cells_.size() <= count);
    if (cells_.size() <= count)
        return chosen;
    std::vector<std::pair<float, size_t>> powers;
    Correlations block;
    for (size_t cell = 0; cell < cells_.size(); ++cell) {
        float loudest = 0;
        for (int timing = 0; timing<timings_; timing += model_->index()> kWideIndex ? 2 : timings_) {
            correlate(cells_[cell], timing, block);
            float sum = 0;
            for (int k = 0; k < kBlock; ++k) {
                float peak = 0;
                for (int label = 0; label < kLabels; ++label)
                    peak = std::max(peak, power(block.at(k, label)));
                sum += peak;
            }
            loudest = std::max(loudest, sum);
        }
        powers.emplace_back(-loudest, cell);
    }
    std::nth_element(powers.begin(), powers.begin() + static_cast<int64_t>(count), powers.end());
    for (size_t rank = 0; rank < count; ++rank)
        chosen[powers[rank].second] = true;
    return chosen;
}

void SignalSearch::scan(const Window& window, int64_t begin)
{
    begin_ = begin;
    caution_ *= 0.98F;
    const Samples samples = window.samples.part(begin - window.begin, static_cast<int64_t>(mixed_[0].size()));
    std::vector<bool> chosen(cells_.size());
    if (dsp::envelope(samples).peak_power > 0) {
        for (size_t i = 0; i < carriers_.size(); ++i)
            dsp::rotate(samples, 0, -2 * kPi * carriers_[i] / model_->oversampling(), mixed_[i].re.data(),
                        mixed_[i].im.data());
        chosen = loudest_cells();
    }
    previous_sums_ = sums_;
    std::rotate(explained_.begin(), explained_.begin() + 1, explained_.end());
    Correlations block;
    for (size_t point = 0; point < sums_.size(); ++point) {
        const Cell& cell = cells_[point / timings_];
        SymbolModel::Scores scores;
        PerGuess significances{};
        if (chosen[point / timings_]) {
            correlate(cell, static_cast<int>(point % timings_), block);
            scores = model_->score(block, cell.guesses);
            const auto& noise = model_->noise_scores(cell.index, cell.spread);
            for (int guess = 0; guess < kGuesses; ++guess)
                significances[guess] =
                    noise.significance(scores, guess, guess == kNoncoherent ? guess : walk_);
        }
        explained_.back()[point] = scores.explained;
        Sums& sums = sums_[point];
        for (int move = -timings_ / 4; move <= timings_ / 4; ++move) {
            const Sums& from = previous_sums_[moved(point, move)];
            for (int guess = 0; guess < kGuesses; ++guess) {
                const bool is_better = from.values[guess] - kTimingMoveCost > sums.values[guess];
                sums.values[guess] = is_better ? from.values[guess] - kTimingMoveCost : sums.values[guess];
                sums.blocks[guess] = is_better ? from.blocks[guess] : sums.blocks[guess];
            }
        }
        for (int guess = 0; guess < kGuesses; ++guess) {
            sums.values[guess] = std::max(sums.values[guess] + significances[guess] - kBias - caution_, 0.0F);
            sums.blocks[guess] = sums.values[guess] > 0 ? std::min(sums.blocks[guess] + 1, kMostBlocks) : 0;
        }
    }
}

size_t SignalSearch::moved(size_t point, int move) const
{
    const size_t mask = timings_ - 1;
    return (point & ~mask) | ((point + timings_ + move) & mask);
}

Sighting SignalSearch::sighting(size_t point, int guess) const
{
    const Cell& cell = cells_[point / timings_];
    // A symbol's first sample lies half a sample after its start.
    return {static_cast<double>(begin_) - kBlock * model_->oversampling() +
                offset(static_cast<int>(point % timings_)) - 0.5,
            carriers_[cell.carrier] + (guess == kNoncoherent ? 0 : (guess - 3) * fine_step_), cell.index,
            cell.spread};
}

bool SignalSearch::alike(const Sighting& one, const Sighting& other, double period) const
{
    const bool is_wide = model_->index() > kWideIndex;
    return std::abs(std::remainder((one.position - other.position) / period, 1.0)) < 1.1 / timings_ &&
           std::abs(one.carrier - other.carrier) < (is_wide ? 5 : 1.6) * fine_step_ &&
           std::abs(one.index - other.index) < (is_wide ? 0.3 : 0.1) &&
           (!is_wide || std::abs(one.spread - other.spread) < 0.16);
}

SignalSearch::Candidates SignalSearch::candidates() const
{
    Candidates found;
    float before = 0, now = 0;
    for (size_t point = 0; point < sums_.size(); ++point) {
        for (int guess = 0; guess < kGuesses; ++guess) {
            now = std::max(now, sums_[point].values[guess]);
            if (previous_sums_[point].values[guess] > before) {
                before = previous_sums_[point].values[guess];
                found.blocks = previous_sums_[point].blocks[guess];
            }
        }
    }
    if (before <= kLeastSum || now > (found.blocks < 2 ? 1 : 2) * before)
        return {};

    const auto add_best = [&](int count, int first_guess, int last_guess, const auto& merit) {
        std::vector<std::tuple<float, size_t, int>> ranking;
        for (size_t point = 0; point < sums_.size(); ++point)
            for (int guess = first_guess; guess <= last_guess; ++guess)
                if (explained_[1][point][guess] > 0)
                    ranking.emplace_back(merit(point, guess), point, guess);
        std::make_heap(ranking.begin(), ranking.end());
        for (; count > 0 && !ranking.empty(); ranking.pop_back()) {
            std::pop_heap(ranking.begin(), ranking.end());
            const Sighting next = sighting(std::get<1>(ranking.back()), std::get<2>(ranking.back()));
            const auto is_alike = [&](const Sighting& other) {
                return alike(next, other, model_->oversampling());
            };
            if (std::none_of(found.sightings.begin(), found.sightings.end(), is_alike)) {
                found.sightings.push_back(next);
                --count;
            }
        }
    };
    const auto explained = [&](size_t point, int guess) {
        float earlier = 0, later = 0;
        for (int move = -timings_ / 4; move <= timings_ / 4; ++move) {
            earlier = std::max(earlier, explained_[0][moved(point, move)][guess]);
            later = std::max(later, explained_[2][moved(point, move)][guess]);
        }
        return earlier + explained_[1][point][guess] + later;
    };
    // The sums, with their long memory, point best to a weak signal. For a strong one they favour filters
    // that catch only its edge, and the amplitude explained is the better guide.
    add_best(2, 0, kNoncoherent - 1, explained);
    add_best(1, kNoncoherent, kNoncoherent, explained);
    add_best(2, 0, kNoncoherent,
             [&](size_t point, int guess) { return previous_sums_[point].values[guess]; });
    return found;
}

} // namespace gr::deeptrellis::gfsk

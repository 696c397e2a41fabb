// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/gfsk/stream/symbol_tracker.h"

namespace gr::deeptrellis::gfsk {

/// Looks for FSK with unknown data over a grid of carriers, modulation indices and timings.
///
/// Every point of the grid keeps a cumulative sum (Page's test) of how much better than noise each block fits
/// it, so a strong signal is found in one block and a weak one in several. A sum may move to the next timing
/// between blocks, which follows a clock that is 1 % off.
class SignalSearch {
public:
    /// What a block must exceed, in standard deviations of noise, to add to a sum.
    static constexpr float kBias = 1.5F;

    /// `max_carrier` is in symbol rates. The model must outlive the search.
    SignalSearch(SymbolModel& model, double max_carrier);

    /// Takes in the block that begins at a sample. It must follow the last one, unless the sums were cleared.
    void scan(const Window& window, int64_t begin);

    void clear();

    /// Says that the candidates were not signals. Each time makes the search less eager for a while, which
    /// suits it to noise that is not white.
    void reject();

    struct Candidates {
        std::vector<Sighting> sightings; ///< at the start of the last block but one, no two alike
        int blocks = 0;                  ///< up to that one, over which the best sum grew
    };

    /// What is worth following now. A sum's first block is often part of a preamble, which fits several
    /// carriers, so there are none while the latest block promises a better view.
    Candidates candidates() const;

    /// Whether the grid could not tell two sightings apart, their symbols being `period` samples long.
    bool alike(const Sighting& one, const Sighting& other, double period) const;

private:
    /// One carrier, index and pulse shape. The guesses of the phase trellis divide its carrier further.
    struct Cell {
        int carrier;
        double index, spread;
        PhaseGuesses guesses;
        std::shared_ptr<const SymbolModel::Filters> filters;
    };
    struct Sums {
        PerGuess values{};
        std::array<int, kGuesses> blocks{};
    };

    std::vector<bool> loudest_cells();
    void correlate(const Cell& cell, int timing, Correlations& out);
    Sighting sighting(size_t point, int guess) const;
    size_t moved(size_t point, int move) const;
    int offset(int timing) const { return timing * model_->oversampling() / timings_; }

    SymbolModel* model_;
    int timings_, walk_;
    double fine_step_; ///< between the carriers of a cell's guesses, in symbol rates
    std::vector<double> carriers_;
    std::vector<Cell> cells_;
    std::vector<SampleBuffer> mixed_;                ///< the block at each carrier
    std::vector<Sums> sums_, previous_sums_;         ///< [cell][timing]
    std::array<std::vector<PerGuess>, 3> explained_; ///< the same for the last three blocks, oldest first
    int64_t begin_ = 0;
    float caution_ = 0; ///< adds to the bias
};

} // namespace gr::deeptrellis::gfsk

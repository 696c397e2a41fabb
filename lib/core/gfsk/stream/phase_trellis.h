// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// The forward-backward algorithm for binary FSK whose carrier phase takes a random walk.
//
// A step is one symbol long. Its label holds the previous, the current and the next bit, from highest to
// lowest, and a state is two neighbouring bits. Each state carries what its survivor knows of the phase as a
// Tikhonov density: a complex reference whose angle is the phase and whose length is its precision
// (Colavolpe, Barbieri and Caire, 2005). A branch with correlation z scores ln I0(|reference + z|) - ln
// I0(|reference|), and the walk then shortens the reference. No walk is coherent detection, and an endless
// one is noncoherent detection.
//
// SIMD lanes hold independent guesses at the walk and the carrier, so the likeliest comes at no extra cost.

#include "core/dsp/complex.h"

#include <array>

namespace gr::deeptrellis::gfsk {

constexpr int kLabels = 8, kStates = 4, kGuesses = 8, kBlock = 32;

using PerGuess = std::array<float, kGuesses>;

/// Variances of the phase's walk in square radians a symbol, from coherent to noncoherent.
constexpr PerGuess kWalks = {0.0005F, 0.003F, 0.012F, 0.04F, 0.12F, 0.35F, 1.2F, 30};

/// A block's correlations with each label's waveform, as [symbol][label].
struct Correlations {
    alignas(32) float re[kBlock][kLabels];
    alignas(32) float im[kBlock][kLabels];

    Complex at(int symbol, int label) const { return {re[symbol][label], im[symbol][label]}; }
};

/// What happens to the phase from one symbol's centre to the next.
struct PhaseGuesses {
    PerGuess walk; ///< variance, in square radians
    PerGuess turn_re[kStates], turn_im[kStates];

    /// What each label adds to its log-likelihood, whatever was received. `score_block` ignores it.
    PerGuess priors[kLabels];
    bool has_priors = false;

    /// `carrier_step` sets guess i at (i - 3) times that many radians a symbol, and the last at none.
    PhaseGuesses(const PerGuess& walks, double index, double carrier_step = 0);
    PhaseGuesses() = default;
};

/// The belief between two steps. A weight is the state's log-likelihood less ln I0 of its reference.
struct alignas(32) Belief {
    PerGuess weight[kStates], re[kStates], im[kStates];
};

struct ForwardPass {
    Belief before[kBlock + 1];
    PerGuess gain[kBlock];    ///< of the best state's log-likelihood
    PerGuess winners[kBlock]; ///< bit s is the previous bit of the branch that won state s
    PerGuess best_state;

    /// The labels along one guess's best path.
    std::array<uint8_t, kBlock> trace(int guess) const;
};

/// `scale` turns a correlation into a log-likelihood: it is 2 amplitude / noise variance.
/// Fills the pass from `pass.before[0]` on, and returns each guess's log-likelihood, up to a common constant.
PerGuess run_forward(const Correlations& block, float scale, const PhaseGuesses& guesses, ForwardPass& pass);

/// A quicker measure of how well each guess fits a block of which nothing is known beforehand: the best
/// path's summed amplitude. References fade at the steady rate that suits a signal of that Es/N0.
PerGuess score_block(const Correlations& block, float snr, const PhaseGuesses& guesses);

/// The backward pass, which gives soft values. It needs only one guess, so its lanes hold successive blocks.
class BackwardPass {
public:
    int blocks() const { return blocks_; }
    bool full() const { return blocks_ == kGuesses; }
    void clear() { blocks_ = 0; }

    /// Appends the block that follows those held.
    void add(const Correlations& block, float scale, const PhaseGuesses& guesses, const ForwardPass& pass,
             int guess);

    /// Writes ln P(1)/P(0) as [symbol][block]. The last block's end is decided with nothing known after it.
    void run(PerGuess* soft) const;

    /// One symbol of every block.
    struct Column {
        PerGuess re[kLabels], im[kLabels];
        Belief before;
    };

private:
    Column columns_[kBlock] = {};
    PhaseGuesses guesses_{};
    int blocks_ = 0;
};

} // namespace gr::deeptrellis::gfsk

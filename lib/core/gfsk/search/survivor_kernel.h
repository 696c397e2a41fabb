// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// The inner loop of the tracking search, SIMD across states: add, compare, select, and a Kalman update of
// each survivor's carrier.

#include "core/gfsk/search/branch_costs.h"
#include "core/gfsk/search/carrier_filter.h"
#include "core/gfsk/search/shift_trellis.h"

namespace gr::deeptrellis::gfsk {

constexpr int kMaxBlockSteps = 32;

/// The cost of a state that no path reaches.
constexpr float kUnreachable = 1e9F;

struct SurvivorTable {
    /// Each `by_index` field is how the estimate above it would change with the modulation index.
    enum Field {
        phase,
        frequency,
        slope,
        phase_by_index,
        frequency_by_index,
        slope_by_index,
        index,
        index_variance,
        cost,
        history, ///< the latest symbols as a whole number, kept only for costs that are not correlations
        kFields
    };

    alignas(64) float values[kFields][ShiftTrellis::kMaxStates];
};

/// For each step and state, the conjugate of the phase that the winning branch expected, and the
/// history that it started from.
struct ExpectedPhases {
    alignas(64) float re[kMaxBlockSteps][ShiftTrellis::kMaxStates];
    alignas(64) float im[kMaxBlockSteps][ShiftTrellis::kMaxStates];
    alignas(64) float history[kMaxBlockSteps][ShiftTrellis::kMaxStates];
};

/// Searches a block. `bits` holds 0, 1 or a negative value for each step; `margins` is the lattice's room.
void search_block(BranchCosts& costs, const ShiftTrellis& trellis, const int8_t* bits,
                  SharedCovariance& covariance, SurvivorTable& survivors, float* margins,
                  ExpectedPhases& expected);

/// Moves the survivor in state 0 through a block whose labels are known.
void follow_block(BranchCosts& costs, const uint8_t* labels, SharedCovariance& covariance,
                  SurvivorTable& survivors, ExpectedPhases& expected);

} // namespace gr::deeptrellis::gfsk

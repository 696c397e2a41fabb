// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Each PHY as a trellis of code and modulation together.

#include "core/ble/spec/packet.h"
#include "core/gfsk/search/shift_trellis.h"
#include "core/gfsk/search/waveforms.h"

namespace gr::deeptrellis::ble {

/// Channels are searched at close to this rate.
constexpr double kChannelRate = 4e6;

constexpr double kBt = 0.5;

/// One step is one data bit. Labels of the coded PHYs are the symbol before the step, then the two coded
/// bits.
struct SignalModel {
    gfsk::ShiftTrellis trellis;
    gfsk::ShiftTrellis echo_trellis;  ///< with states enough for the strongest echoes
    gfsk::ShiftTrellis loose_trellis; ///< for a tracker so quick that paths at different phases may merge
    gfsk::Waveforms lean;             ///< two samples a symbol: enough for Gaussian noise
    gfsk::Waveforms full;             ///< every sample of the channel, for noise that a filter would smear
    gfsk::Waveforms loose; ///< as the lean ones, for modulation indices far outside the specification
};

const SignalModel& signal_model(Phy phy);

/// The state in which a coded PHY's header begins, on any of its trellises.
int coded_header_state(Phy phy);

/// The state of a coded PHY in which the encoder is empty and the last coded bit was 1.
int state_after_coded_one(Phy phy);

} // namespace gr::deeptrellis::ble

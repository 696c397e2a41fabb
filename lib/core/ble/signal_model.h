// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Each PHY as a trellis of code and modulation together.

#include "core/ble/packet.h"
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
    gfsk::ShiftTrellis echo_trellis; ///< with states enough for the strongest echoes
    gfsk::Waveforms lean;            ///< two samples a symbol: enough for Gaussian noise
    gfsk::Waveforms full;            ///< every sample of the channel, for noise that a filter would smear
};

const SignalModel& signal_model(Phy phy);

/// The state of a coded PHY in which the encoder is empty and the last coded bit was 1.
int state_after_coded_one(Phy phy);

/// The steps that are known once the access address is.
struct SyncWord {
    std::vector<uint8_t> labels;
    int preamble_steps; ///< how many of them precede the access address
    int end_state;
    std::vector<Complex> waveform; ///< two samples a symbol, from half a symbol before the first
};

/// LE 1M and LE 2M leave the preamble out, since it may be missing or lie in a gain step, unless the address
/// changes too seldom to give the timing. The reference lasts until this thread's next call.
const SyncWord& sync_word(Phy phy, uint32_t access_address);

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Echoes can ruin the phase turns and the spectral lines that the detectors need, but not the rise in power
// with which a packet begins.

#include "core/ble/detect/sighting.h"
#include "core/dsp/tape.h"

namespace gr::deeptrellis::ble {

/// Channel samples that find_onsets() reads before its stretch.
constexpr int kOnsetReach = 96;

/// Where the power rises in a stretch. `narrow` is the channel at half its rate; indices are the channel's.
std::vector<int64_t> find_onsets(const dsp::Tape& narrow, int64_t from, int count);

/// A bit for each kRiseBlock channel samples of a stretch, the first lowest: whether the power there is well
/// above what it was shortly before, as it is at any packet's address. The stretch has at most 32 blocks.
constexpr int kRiseBlock = 32;
uint32_t after_rises(const dsp::Tape& narrow, int64_t from, int count);

/// Where an access address may be, and on what carrier, if a packet of this PHY begins at an onset. The
/// sightings are rough, so only a search for echoes can bear them out.
std::vector<Sighting> guess_sightings(const dsp::Tape& narrow, int64_t onset, Phy phy);

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/detect/sighting.h"
#include "core/gfsk/search/tracking_search.h"

namespace gr::deeptrellis::ble {

/// What the tracker assumes of the transmitter: a quiet crystal, the test suite's 50 kHz wobble, or phase
/// noise and frequency steps beyond that.
enum class Agility { steady, agile, rough };

gfsk::Dynamics dynamics(Phy phy, Agility agility);

/// The coherent fit of the known symbols at a sighting.
struct Sync {
    bool confirmed = false; ///< the address is there, beyond what noise or another packet's data would give
    gfsk::Lock steady{}, agile{};
    Agility likeliest = Agility::agile;
    std::vector<uint8_t> labels; ///< the known steps, from the lock's position
    int end_state = 0;

    const gfsk::Lock& lock(Agility agility) const { return agility == Agility::steady ? steady : agile; }
    bool has_echoes() const { return steady.echoes != nullptr; }
    float snr() const { return 2 * steady.amplitude * steady.amplitude / steady.noise; }
};

/// With `only_if_confirmed`, an unconfirmed result is left incomplete, which is quicker.
Sync acquire(Samples samples, const Sighting& sighting, bool only_if_confirmed);

} // namespace gr::deeptrellis::ble

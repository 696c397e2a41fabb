// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/detect/sighting.h"
#include "core/gfsk/search/tracking_search.h"

namespace gr::deeptrellis::ble {

/// What the tracker assumes of a legal transmitter: a quiet crystal, or the test suite's 50 kHz wobble.
enum class Agility { steady, agile };

gfsk::Dynamics dynamics(Phy phy, Agility agility);

/// The same for any other, whose phase diffuses by `wander` square radians in a microsecond.
gfsk::Dynamics loose_dynamics(Phy phy, float wander);

/// The fit of the known symbols at a sighting.
struct Sync {
    bool confirmed = false; ///< the address is there, beyond what noise or another packet's data would give
    gfsk::Lock steady{}, agile{};
    Agility likeliest = Agility::agile;
    std::vector<uint8_t> labels; ///< the known steps, from the lock's position
    int end_state = 0;
    float wander = 0; ///< as for loose_dynamics(); 0 for a coherent sync

    const gfsk::Lock& lock(Agility agility) const { return agility == Agility::steady ? steady : agile; }
    bool is_loose() const { return wander > 0; }
    bool has_echoes() const { return steady.echoes != nullptr; }
    float snr() const { return 2 * steady.amplitude * steady.amplitude / steady.noise; }
};

/// With `only_if_confirmed`, an unconfirmed result is left incomplete, which is quicker.
Sync acquire(Samples samples, const Sighting& sighting, bool only_if_confirmed);

/// A fit that needs the phase to hold only from one symbol or chip to the next, at any modulation index from
/// 0.3 to 0.7. It is as coherent as the known symbols turn out to allow, and no more than the radio's
/// `phase_noise` does, in radians. It confirms nothing.
Sync acquire_loosely(Samples samples, const Sighting& sighting, float phase_noise);

} // namespace gr::deeptrellis::ble

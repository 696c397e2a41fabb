// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/signal_model.h"
#include "core/gfsk/search/tracking_search.h"

namespace gr::deeptrellis::ble {

/// Where a detector thinks that an access address is.
struct Sighting {
    Phy phy; ///< either coded PHY stands for both, since the coding indicator comes later
    uint32_t access_address;
    double position; ///< of the address's first symbol
    double carrier_hz;
    double samp_rate = kChannelRate;
    float score = 0; ///< the squared correlation with the address, for LE Coded

    double samples_per_symbol() const { return samp_rate / symbol_rate(phy); }
    double packet_start() const { return position - preamble_symbols(phy) * samples_per_symbol(); }
};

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

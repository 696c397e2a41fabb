// SPDX-License-Identifier: GPL-3.0-or-later

// Phase noise spoils a packet's phase and leaves its envelope alone, which is how it is told from other
// noise.
#pragma once

#include "core/ble/decode/packet.h"
#include "core/ble/detect/sighting.h"

#include <deque>

namespace gr::deeptrellis::ble {

struct SignalAndNoise {
    float signal, noise; ///< powers
};

/// What the envelope shows, were the signal's own constant. A slow change of level counts as neither.
SignalAndNoise by_envelope(Samples samples);

/// Sets the phase noise of a good packet, and takes it out of the packet's SNR and level. It does nothing for
/// one that is too weak to tell.
void measure_phase_noise(Samples samples, const Sighting& sighting, int whitening, Packet& packet);

/// The radio's own phase noise. Every packet has that much, and some add their transmitter's, so it is the
/// lower quartile over the latest strong packets.
class RadioPhaseNoise {
public:
    void learn_from(const Packet& packet);

    /// RMS, in radians.
    float level() const { return level_; }

private:
    std::deque<float> latest_;
    float level_ = 0;
};

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

namespace gr::deeptrellis::ble {

/// What the receiver does about air that is not white noise. Only experiments switch any of it off.
struct Defences {
    bool echoes = true, tones = true, noise_bursts = true, collisions = true, ring = true;

    /// Those of the finders that this thread makes, and of the bursts that it decodes.
    static Defences& of_thread();
};

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace gr::deeptrellis::band {

/// The work that a receiver is to do. Experiments, a machine that falls behind and a run that is told to stop
/// all act by leaving parts out of this one value, which is handed to whatever does the work.
class Effort {
public:
    enum Part : uint32_t {
        listening = 1,     ///< without it a channel is not searched at all
        double_rate = 2,   ///< signals of twice the usual symbol rate
        echoes = 4,        ///< fitting a multipath channel
        tones = 8,         ///< cancelling them
        noise_bursts = 16, ///< weighting them down
        collisions = 32,   ///< subtracting a packet to read what lies beneath
        ring = 64,         ///< costs for an interferer of constant envelope
        busy_air = 128,    ///< cutting out the air in which packets may be hidden
        phase_noise = 256  ///< finding and decoding with little or no coherence
    };
    static constexpr uint32_t kAll = 511, kDearPasses = echoes | collisions | ring | busy_air;

    constexpr explicit Effort(uint32_t parts = kAll) : parts_(parts) {}

    constexpr uint32_t parts() const { return parts_; }
    constexpr bool has(uint32_t parts) const { return (parts_ & parts) == parts; }
    constexpr Effort without(uint32_t parts) const { return Effort(parts_ & ~parts); }
    constexpr Effort operator&(Effort other) const { return Effort(parts_ & other.parts_); }

private:
    uint32_t parts_;
};

} // namespace gr::deeptrellis::band

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cstdint>

namespace gr::deeptrellis::band {

/// The work that a receiver is to do. Experiments, a machine that falls behind and a run that is told to stop
/// all act by leaving parts out of this one value, which is handed to whatever does the work.
class Effort {
public:
    static constexpr uint32_t listening = 1;     ///< without it a channel is not searched at all
    static constexpr uint32_t double_rate = 2;   ///< signals of twice the usual symbol rate
    static constexpr uint32_t echoes = 4;        ///< fitting a multipath channel
    static constexpr uint32_t tones = 8;         ///< cancelling them
    static constexpr uint32_t noise_bursts = 16; ///< weighting them down
    static constexpr uint32_t collisions = 32;   ///< subtracting a packet to read what lies beneath
    static constexpr uint32_t ring = 64;         ///< costs for an interferer of constant envelope
    static constexpr uint32_t busy_air = 128;    ///< cutting out the air in which packets may be hidden
    static constexpr uint32_t phase_noise = 256; ///< finding and decoding with little or no coherence
    static constexpr uint32_t kAll = 511, kDearPasses = echoes | collisions | ring | busy_air;

    constexpr explicit Effort(uint32_t parts = kAll) : parts_(parts) {}

    constexpr uint32_t parts() const { return parts_; }
    constexpr bool has(uint32_t parts) const { return (parts_ & parts) == parts; }
    constexpr Effort without(uint32_t parts) const { return Effort(parts_ & ~parts); }
    constexpr Effort operator&(Effort other) const { return Effort(parts_ & other.parts_); }

private:
    uint32_t parts_;
};

/// Lets a dear search run in proportion to what it has been yielding. It counts air time and results, and
/// never the clock, so a file always gives the same packets.
class Allowance {
public:
    /// All in tries.
    struct Terms {
        float per_second, per_result, most_saved;
    };

    explicit Allowance(Terms terms) : terms_(terms), saved_(terms.most_saved) {}

    void pass_time(float seconds) { earn(seconds * terms_.per_second); }
    void reward(float share = 1) { earn(share * terms_.per_result); }
    float share_left() const { return saved_ / terms_.most_saved; }
    bool has_any() const { return saved_ >= 1; }

    /// Takes one try, if there is one.
    bool spend()
    {
        const bool can = saved_ >= 1;
        saved_ -= can ? 1 : 0;
        return can;
    }

private:
    void earn(float tries) { saved_ = std::min(saved_ + tries, terms_.most_saved); }

    Terms terms_;
    float saved_;
};

} // namespace gr::deeptrellis::band

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cmath>

namespace gr::deeptrellis::dsp {

/// The median of a level while only noise is there. It falls at once, and hardly rises under a signal.
class NoiseFloor {
public:
    /// For levels that noise varies by about 6 %. `creep` is the share by which it rises with each that is
    /// far above.
    explicit NoiseFloor(float creep) : creep_(creep) {}

    /// Returns whether it fell to this level. Digital silence says nothing about a radio, and is ignored.
    bool follow(float level)
    {
        constexpr float kStep = 0.003F, kFell = 0.78F, kSignal = 1.25F;
        if (!(level > 0))
            return false;
        const bool fell = level < kFell * level_;
        level_ = fell ? level
                      : level_ * (level < level_             ? 1 - kStep
                                  : level < kSignal * level_ ? 1 + kStep
                                                             : 1 + creep_);
        return fell;
    }

    /// Infinite until a level has been seen.
    float level() const { return level_; }

private:
    float creep_, level_ = INFINITY;
};

} // namespace gr::deeptrellis::dsp

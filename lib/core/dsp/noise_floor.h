// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::dsp {

/// Follows the least of a run of levels. It falls at once, and otherwise creeps up, so that it forgets.
class NoiseFloor {
public:
    /// `creep` is the factor by which it rises with each level.
    explicit NoiseFloor(float creep) : creep_(creep) {}

    /// Returns whether the level is the new floor. Digital silence says nothing about a radio, and is not.
    bool follow(float level)
    {
        level_ *= creep_;
        const bool fell = level > 0 && level < level_;
        level_ = fell ? level : level_;
        return fell;
    }

    /// Infinite until a level has been seen.
    float level() const { return level_; }

private:
    float creep_, level_ = INFINITY;
};

} // namespace gr::deeptrellis::dsp

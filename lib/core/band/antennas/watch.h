// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/band/antennas/covariance.h"
#include "core/band/occupancy.h"

namespace gr::deeptrellis::band {

/// Occupancy for two antennas. A channel is also busy with what neither antenna shows alone: a signal too
/// weak for it, or one beneath a wide signal.
class PairOccupancy {
public:
    void watch(const Channelizer& first, const Channelizer& second, size_t channel);

    int64_t quiet_since() const;
    int64_t first_frame() const;

private:
    /// A band of a frame or two, as a sum over its bins.
    struct Part {
        Covariance whole;
        double beneath = 0; ///< what is left once each 200 kHz has had its strongest direction nulled
        int pieces = 0;

        Part operator+(const Part& other) const;
        double coherence() const;
    };
    using Parts = std::array<Part, 3>; ///< the centre and its sides

    static bool is_busy(const Parts& parts);

    std::array<Occupancy, 2> alone_;
    Parts last_{};
    int64_t quiet_since_ = 0, first_frame_ = 0;
};

} // namespace gr::deeptrellis::band

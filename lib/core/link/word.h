// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/link/channel.h"
#include "core/link/interpolator.h"

#include <optional>

namespace gr::deeptrellis::link {

/// A sync word in a recording, and the simplest channel that explains it behind the matched filter.
struct Match {
    double position = 0; ///< Of the first symbol on the strongest path, in samples.
    double carrier = 0;  ///< Radians a symbol, without the modulation's own rotation.
    /// -ln of how often, for each symbol that is searched, noise would fit as well.
    double over_noise = 0;
    /// ln of how much likelier the samples are as this word than as random symbols.
    double over_data = 0;
    Samples taps, image; ///< One a symbol from `first` on, for the symbols and for their conjugates.
    int first = 0;
    double noise_power = 0;
};

/// Tests the peaks of a correlator. Channels of 1 to 33 taps are fitted by least squares, and each pays for
/// its freedom in an F test, so that a short word is not spent on taps that the channel lacks.
class Word {
public:
    /// `sent`, of `points`, turns by `rotation` radians more at each symbol. `carriers` are the correlator's.
    Word(Samples sent, Samples points, double rotation, std::vector<double> carriers, double period);

    /// The first match that has both leads and no better one within its length.
    /// grid: [size][each], the matched filter's output from `start` on. correlations: [carriers][each][size],
    /// from the `lowest` carrier on.
    std::optional<Match> find(const Interpolator& recording, double start, const Complex* grid,
                              const Complex* correlations, size_t lowest, size_t carriers, size_t each,
                              size_t size, double over_noise, double over_data) const;

    /// The channel to start a search from, at a place and near a carrier where the word is known to be.
    Match match_at(const Interpolator& recording, double position, double carrier) const;

private:
    struct Model {
        int first;
        size_t width, sides; ///< With two sides, the symbols' conjugates have taps too.
        Cholesky normal;
    };
    /// Which model wins: the first that leaves no doubt, the least likely in noise, or the best predictor.
    enum class Aim { screening, detection, prediction };

    void add_model(int first, size_t width, size_t sides);
    const Complex* column(size_t width, size_t index) const;
    double tune(Samples& seen, double carrier, const Match& channel) const;
    Match fit(const Samples& seen, Aim aim) const;
    Samples mixed(const Interpolator& recording, double position, double carrier, size_t& begin) const;
    Match refined(const Interpolator& recording, const Match& coarse) const;
    double onset(const Interpolator& recording, double position, const Samples& seen) const;
    double lead_over_data(const Samples& seen, const Match& match) const;
    Samples read(const Interpolator& recording, double position, double carrier) const;

    Samples sent_, mirrored_, points_;
    double rotation_, period_, widest_;
    std::vector<double> carriers_;
    double least_distance_;   ///< Squared, between two points.
    bool is_regular_ = false; ///< Much of the word repeats, so that a regular run alone comes close to it.
    std::vector<Model> models_;
};

} // namespace gr::deeptrellis::link

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/marker/detector.h"

#include "core/marker/lattice.h"
#include "core/require.h"

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::marker {

Detector::Detector(std::vector<int8_t> pattern, const Weights& weights, std::optional<int> max_drift,
                   bool open_end)
    : d_pattern(std::move(pattern)), d_weights(weights),
      d_data_bits(std::count(d_pattern.begin(), d_pattern.end(), 0)), d_open_end(open_end)
{
    require(d_data_bits > 0 && d_pattern.size() <= max_cells, "a frame needs from 1 to ", max_cells, " bits");
    const double deviation = std::sqrt(weights.drift_variance * static_cast<double>(d_pattern.size()));
    d_max_drift = max_drift.value_or(static_cast<int>(std::clamp<double>(4 * deviation + 1, 16, max_reach)));
    require(d_max_drift >= 1 && d_max_drift <= max_reach, "max_drift must be from 1 to ", max_reach, ", not ",
            d_max_drift);
}

Detection Detector::detect(const float* received, size_t length, const float* priors, Extra extra) const
{
    require(length > 0, "the received frame is empty");
    const auto sent = static_cast<int64_t>(d_pattern.size());
    if (d_open_end)
        length = std::min<size_t>(length, sent + d_max_drift);
    const int64_t surplus = static_cast<int64_t>(length) - sent;
    require(std::abs(surplus) <= max_reach, "a frame of ", length, " symbols where ", sent,
            " were sent is beyond the drift limit of ", max_reach);
    const int64_t end = d_open_end ? std::min<int64_t>(surplus, 0) : surplus;
    if (d_weights.exact) {
        require(end <= 0 || d_weights.p_ins > 0, "p_ins is 0, yet the frame has grown by ", end);
        require(end >= 0 || d_weights.forward.deleted > 0, "p_del is 0, yet the frame has shrunk by ", -end);
    }
    size_t unusable = 0;
    for (size_t i = 0; i < length; ++i)
        unusable += !std::isfinite(received[i]);
    require(unusable == 0, "the received frame holds NaN or infinity");
    require(!priors || std::none_of(priors, priors + d_data_bits, [](float x) { return std::isnan(x); }),
            "the priors hold NaN");

    // The window widens to leave room around the drift at which the frame ends.
    const int64_t room = d_max_drift / 2;
    const int64_t lowest = -std::min<int64_t>({std::max<int64_t>(d_max_drift, room - end), sent, max_reach});
    const int64_t highest =
        std::min<int64_t>({std::max<int64_t>(d_max_drift, end + room), sent + surplus, max_reach});
    const int64_t width = highest - lowest + 1;
    require(static_cast<size_t>(width * sent) <= max_cells, sent, " symbols times ", width,
            " drifts is over the limit of ", max_cells, ": use shorter frames or a smaller max_drift");
    return search({d_pattern, d_weights, received, static_cast<int>(length), priors, d_data_bits,
                   static_cast<int>(lowest), static_cast<int>(width), d_open_end, extra});
}

} // namespace gr::deeptrellis::marker

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/band_plan.h"
#include "core/dsp/noise_floor.h"
#include "core/dsp/tape.h"

#include <array>
#include <deque>

namespace gr::deeptrellis::ble {

/// Cuts out the stretches of one channel in which a packet may lie under another signal.
///
/// Two signals beat, which puts a slow ripple on their power. Noise, Wi-Fi and a lone packet show none: their
/// power is steady, or changes from each sample to the next. The test needs no noise floor, which a channel
/// that is never idle does not give.
class BusyAir {
public:
    BusyAir(const ChannelPlan& plan, const AirWatch& watch, double samp_rate);

    static constexpr int kStride = 1024;

    /// Goes on to sample `until`. Only the strides that begin at `unexplained` are read: those that are not
    /// white, and no clean packet. `end` is where the stream ends, once that is known. Completed stretches go
    /// to `finds`.
    void advance(const dsp::Tape& samples, int64_t until, const std::vector<int64_t>& unexplained,
                 std::optional<int64_t> end, std::vector<Find>& finds);

    /// The power of the noise, if it is known, or else 0. Ripple that it explains is no collision.
    void set_noise(float power) { noise_ = power; }

    /// The links whose packets may be hidden, of which the first is the receiver's own.
    void set_links(const std::vector<Link>& links) { followed_.assign(links.begin() + 1, links.end()); }

    /// No stretch that is under way starts before this sample.
    double horizon() const;

private:
    static constexpr float kCreep = 0.003F; ///< for each block: floors forget in about 10 ms

    struct Open {
        Span span;
        std::vector<Span> collisions;
    };

    void step(const dsp::Tape& samples, bool unexplained, int64_t end, std::vector<Find>& finds);
    void inspect(Samples block, int64_t at);
    void note_collision(Span span);
    void cut_out(const dsp::Tape& samples, const Open& open, int64_t end, std::vector<Find>& finds) const;

    ChannelPlan plan_;
    AirWatch watch_;
    double samp_rate_;
    int64_t position_ = 0;
    std::deque<Open> open_;
    std::optional<Span> sample_;
    int beating_blocks_ = 0, blocks_seen_ = 0, idle_ = 0;
    float noise_ = 0, usual_power_ = 0, usual_depth_ = 0, usual_step_ = 0;
    dsp::NoiseFloor own_depth_{kCreep}, least_ripple_{kCreep};
    float score_ = 0;
    std::vector<Link> followed_;
    std::array<float, 2> powers_before_{}; ///< of the last block, and of the one before it
    bool is_coloured_ = false, rippled_ = false;
};

} // namespace gr::deeptrellis::ble

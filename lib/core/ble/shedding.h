// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/band_plan.h"

namespace gr::deeptrellis::ble {

/// Gives up work, the least valuable first, while a receiver falls behind its radio, and takes it up again
/// afterwards: the extra passes, then LE 2M, then channels from the band's edges inwards, and the advertising
/// channels last. One channel is always received.
class Shedding {
public:
    explicit Shedding(const BandPlan& plan);

    /// Takes the wall-clock seconds that some seconds of samples needed. Returns whether the work changes.
    bool account(double busy, double air);

    /// For the plan's channel of that index.
    band::Effort effort(size_t index) const;

    bool is_active() const { return steps_ > 0; }
    bool keeps_2m() const { return steps_ < kStepsBeforeChannels; }
    /// Of the plan's channel of that index.
    bool keeps_channel(size_t index) const;

    /// Such as "the extra passes, LE 2M and channels 7, 15"; empty when nothing is shed.
    std::string description() const;

private:
    static constexpr int kStepsBeforeChannels = 2;

    int steps_for(double load) const;
    int channels_shed() const { return std::max(steps_ - kStepsBeforeChannels, 0); }

    std::vector<ChannelPlan> channels_;
    std::vector<size_t> order_; ///< in which the channels go
    int steps_ = 0;
    double backlog_ = 0;        ///< seconds of samples that wait
    double busy_ = 0, air_ = 0; ///< of the window under way
    int windows_behind_ = 0;
    double calm_busy_ = 0, calm_air_ = 0; ///< since there last was a backlog or a change
    double patience_, since_recovery_ = INFINITY;
};

} // namespace gr::deeptrellis::ble

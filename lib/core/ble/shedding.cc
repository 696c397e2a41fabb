// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/shedding.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::deeptrellis::ble {
namespace {

// All in seconds. ble-rx holds 0.6 s of samples, and a HackRF's driver 0.1 s.
constexpr double kWindow = 0.04, kTolerableBacklog = 0.06, kMostBacklog = 0.6;
constexpr double kLeastPatience = 0.5, kMostPatience = 8, kRelapse = 3;
// One stall fills one window; a machine that is too slow fills them all.
constexpr int kWindowsBehind = 2;
// Shares of real time. What is left goes to the source and to working off the backlog.
constexpr double kMostLoad = 0.95, kWantedLoad = 0.8, kLoadToRecover = 0.7;

} // namespace

Shedding::Shedding(const BandPlan& plan)
    : channels_(plan.channels), order_(channels_.size()), patience_(kLeastPatience)
{
    std::iota(order_.begin(), order_.end(), 0);
    const auto value = [&](size_t index) {
        return std::pair(channels_[index].index >= kFirstPrimaryChannel,
                         -std::abs(channels_[index].offset_hz));
    };
    std::stable_sort(order_.begin(), order_.end(), [&](size_t a, size_t b) { return value(a) < value(b); });
    order_.pop_back();
}

int Shedding::steps_for(double load) const
{
    // As if all work were the channels'. Since some is not, this errs towards too small a change.
    const auto all = static_cast<double>(channels_.size());
    const double kept = std::clamp(std::floor((all - channels_shed()) * kWantedLoad / load), 1.0, all);
    return kStepsBeforeChannels + static_cast<int>(all - kept);
}

bool Shedding::account(double busy, double air)
{
    busy_ += busy;
    air_ += air;
    if (std::max(busy_, air_) < kWindow || air_ <= 0)
        return false;
    const int before = steps_;
    const double load = busy_ / air_;
    backlog_ = std::clamp(backlog_ + busy_ - kMostLoad * air_, 0.0, kMostBacklog);
    windows_behind_ = load > kMostLoad ? windows_behind_ + 1 : 0;
    since_recovery_ += air_;
    calm_busy_ += busy_;
    calm_air_ += air_;
    busy_ = air_ = 0;

    if (backlog_ > kTolerableBacklog && windows_behind_ >= kWindowsBehind) {
        const int most = kStepsBeforeChannels + static_cast<int>(order_.size());
        steps_ = std::min(keeps_2m() ? steps_ + 1 : std::max(steps_ + 1, steps_for(load)), most);
        // A machine that is just too slow would otherwise go back and forth.
        if (since_recovery_ < kRelapse)
            patience_ = std::min(2 * patience_, kMostPatience);
        since_recovery_ = INFINITY;
    } else if (calm_air_ >= patience_ && is_active() && calm_busy_ < kLoadToRecover * calm_air_) {
        steps_ = std::min(steps_ - 1, steps_for(calm_busy_ / calm_air_));
        if (std::isfinite(since_recovery_))
            patience_ = std::max(patience_ / 2, kLeastPatience);
        since_recovery_ = 0;
    }
    if (steps_ != before || backlog_ > kTolerableBacklog || calm_air_ >= patience_)
        calm_busy_ = calm_air_ = 0;
    return steps_ != before;
}

band::Effort Shedding::effort(size_t index) const
{
    using band::Effort;
    return Effort()
        .without(is_active() ? Effort::kDearPasses : 0)
        .without(keeps_2m() ? 0 : Effort::double_rate)
        .without(keeps_channel(index) ? 0 : Effort::listening);
}

bool Shedding::keeps_channel(size_t index) const
{
    const auto end = order_.begin() + channels_shed();
    return std::find(order_.begin(), end, index) == end;
}

std::string Shedding::description() const
{
    if (!is_active())
        return "";
    std::string text = "the extra passes", channels;
    for (size_t index = 0; index < channels_.size(); ++index)
        if (!keeps_channel(index))
            channels += (channels.empty() ? "" : ", ") + std::to_string(channels_[index].index);
    if (!keeps_2m())
        text += channels.empty() ? " and LE 2M" : ", LE 2M";
    return channels.empty() ? text
                            : text + (channels_shed() > 1 ? " and channels " : " and channel ") + channels;
}

} // namespace gr::deeptrellis::ble

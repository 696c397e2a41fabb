// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/shedding.h"

#include <gtest/gtest.h>

#include <algorithm>

using namespace gr::deeptrellis;

namespace {

/// A machine on which each of ten channels takes `share` of real time, and the extra passes and 2M a tenth
/// more each.
struct Machine {
    ble::BandPlan plan = ble::plan_band({20e6, std::nullopt, 2427e6, ""});
    ble::Shedding shedding{plan};
    std::vector<std::string> changes;
    double backlog = 0, most_backlog = 0;

    void run(double seconds, double share)
    {
        constexpr double kAir = 0.002;
        for (int step = 0; step < seconds / kAir; ++step) {
            double load = 0;
            for (size_t index = 0; index < plan.channels.size(); ++index)
                load += share * shedding.keeps_channel(index);
            load *= 1 + 0.1 * !shedding.is_active() + 0.1 * shedding.keeps_2m();
            backlog = std::max(backlog + (load - 1) * kAir, 0.0);
            most_backlog = std::max(most_backlog, backlog);
            if (shedding.account(load * kAir, kAir))
                changes.push_back(shedding.description());
        }
    }
};

} // namespace

TEST(Shedding, GivesUpTheLeastValuableFirstBeforeTheBufferFillsAndRecovers)
{
    Machine machine;
    machine.run(5, 0.2);
    const std::vector<std::string> expected{"the extra passes", "the extra passes and LE 2M",
                                            "the extra passes, LE 2M and channels 7, 8, 9, 13, 14, 15"};
    ASSERT_GE(machine.changes.size(), 3);
    EXPECT_EQ(machine.changes[0], expected[0]);
    EXPECT_EQ(machine.changes[1], expected[1]);
    EXPECT_EQ(machine.changes.back(), expected[2]);
    EXPECT_LT(machine.most_backlog, 0.2);
    EXPECT_EQ(machine.backlog, 0);
    machine.run(3, 0.03);
    EXPECT_FALSE(machine.shedding.is_active());
}

TEST(Shedding, KeepsTheAdvertisingChannelToTheLast)
{
    Machine machine;
    machine.run(2, 5);
    for (size_t index = 0; index < machine.plan.channels.size(); ++index)
        EXPECT_EQ(machine.shedding.keeps_channel(index), machine.plan.channels[index].index == 38);
}

TEST(Shedding, IgnoresOneStall)
{
    Machine machine;
    machine.run(1, 0.05);
    machine.shedding.account(0.4, 0.002);
    machine.run(2, 0.05);
    EXPECT_TRUE(machine.changes.empty());
}

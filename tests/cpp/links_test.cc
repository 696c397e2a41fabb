// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/links/table.h"
#include "core/ble/spec/announcements.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <random>

using namespace gr::deeptrellis;

namespace {

using Kind = ble::Link::Kind;

bool holds(const ble::LinkTable& table, uint32_t address)
{
    return std::any_of(table.links().begin(), table.links().end(),
                       [&](const ble::Link& link) { return link.access_address == address; });
}

} // namespace

TEST(LinkTable, IsBoundedAndKeepsWantedAndLiveLinks)
{
    ble::LinkTable table;
    table.add({0, 0, Kind::connection, 0.03, true}, 0);
    for (uint32_t address = 1; address < 3000; ++address) {
        table.add({address, 0, Kind::connection}, address * 1e-3);
        table.heard(address < 1500 ? address : 1499, address * 1e-3);
    }
    EXPECT_EQ(table.links().size(), ble::LinkTable::kMaxLinks);
    EXPECT_EQ(table.dropped(), 3000 - ble::LinkTable::kMaxLinks);
    EXPECT_TRUE(holds(table, 0) && holds(table, 1498) && holds(table, 2999));
    EXPECT_FALSE(holds(table, 1) || holds(table, 2000));
}

TEST(LinkTable, WaitsForALinkByItsInterval)
{
    ble::LinkTable table;
    table.add({1, 0, Kind::connection, 0.03}, 0);
    table.add({2, 0, Kind::periodic, 10}, 0);
    table.add({3, 0, Kind::unknown}, 0);
    table.heard(3, 30);
    table.expire(100);
    EXPECT_TRUE(!holds(table, 1) && holds(table, 2) && holds(table, 3));
    table.expire(1000);
    EXPECT_TRUE(holds(table, 2) && !holds(table, 3));
    table.expire(5000);
    EXPECT_TRUE(table.links().empty());
}

TEST(LinkTable, TakesAnotherCrcStartForAnotherLink)
{
    ble::LinkTable table;
    table.add({1, 7, Kind::periodic}, 0);
    const uint64_t revision = table.revision();
    table.add({1, 7, Kind::periodic}, 1);
    EXPECT_EQ(table.revision(), revision);
    table.add({1, 8, Kind::connection}, 2);
    EXPECT_NE(table.revision(), revision);
    EXPECT_EQ(table.added(), 2);
    ASSERT_EQ(table.links().size(), 1);
    EXPECT_EQ(table.links().front().crc_init, 8);
}

TEST(Links, AnyPduParsesWithinItsBounds)
{
    std::mt19937 random(3);
    int announced = 0;
    for (int trial = 0; trial < 60000; ++trial) {
        ble::Bytes pdu(random() % 70);
        std::generate(pdu.begin(), pdu.end(), std::ref(random));
        if (pdu.size() > 2 && trial % 2)
            pdu[1] = static_cast<uint8_t>(pdu.size() - 2);
        announced += !ble::announced_links(pdu, {1, 2, static_cast<Kind>(random() % 4)}).empty();
    }
    EXPECT_GT(announced, 20);
}

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/links/table.h"
#include "core/ble/spec/announcements.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <random>

using namespace gr::deeptrellis;

TEST(LinkTable, IsBoundedAndAgesOut)
{
    ble::LinkTable table;
    for (uint32_t address = 0; address < 40; ++address) {
        table.add({address, 0, ble::Link::Kind::connection}, address);
        table.heard(0, address);
    }
    EXPECT_EQ(table.links().size(), ble::LinkTable::kMaxLinks);
    table.heard(0, 90);
    table.expire(100);
    ASSERT_EQ(table.links().size(), 1);
    EXPECT_EQ(table.links().front().access_address, 0);
}

TEST(Links, AnyPduParsesWithinItsBounds)
{
    std::mt19937 random(3);
    int announced = 0;
    for (int trial = 0; trial < 20000; ++trial) {
        ble::Bytes pdu(random() % 48);
        std::generate(pdu.begin(), pdu.end(), std::ref(random));
        announced += !ble::announced_links(pdu).empty();
    }
    EXPECT_GT(announced, 20);
}

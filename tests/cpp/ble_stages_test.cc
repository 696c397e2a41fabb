// SPDX-License-Identifier: GPL-3.0-or-later

// The Bluetooth LE receiver's detectors, gates, states and passes, each without the rest.
#include "ble_air.h"

#include "core/ble/decode/ladder.h"
#include "core/ble/detect/onsets.h"
#include "core/ble/detect/scanner.h"
#include "core/ble/receiver.h"

#include <gtest/gtest.h>

#include <set>

using namespace gr::deeptrellis;

namespace {

using ble::Phy;

ble::ChannelStreams streams_of(const TestAir& air)
{
    ble::ChannelStreams streams(-2e6, 2e6);
    air.append_to(streams.wide());
    streams.update(true);
    return streams;
}

ble::Burst burst_of(const TestAir& air, Phy phy, double position)
{
    return {{phy, ble::kAdvertisingAddress, position, 0}, ble::kAdvertisingCrcInit, 37, air.planes()};
}

} // namespace

TEST(PacketState, EveryTransition)
{
    using State = ble::PacketState;
    using Event = ble::PacketEvent;
    constexpr std::nullopt_t no = std::nullopt;
    constexpr std::array kEvents{Event::samples_changed, Event::read_again, Event::decoding_failed,
                                 Event::pass_on,         Event::subtract,   Event::drop};
    const std::map<State, std::array<std::optional<State>, kEvents.size()>> table{
        {State::read, {State::stale, State::read, State::failed, State::passed_on, no, State::dropped}},
        {State::stale, {State::stale, State::read, State::failed, State::passed_on, no, State::dropped}},
        {State::failed, {State::stale, State::read, no, State::passed_on, no, State::dropped}},
        {State::passed_on, {State::passed_on, no, no, no, State::subtracted, no}},
        {State::subtracted, {State::subtracted, no, no, no, no, no}},
        {State::dropped, {State::dropped, no, no, no, no, no}}};
    for (const auto& [state, next] : table) {
        for (size_t event = 0; event < kEvents.size(); ++event) {
            if (next[event])
                EXPECT_EQ(ble::after(state, kEvents[event]), *next[event]);
            else
                EXPECT_THROW(ble::after(state, kEvents[event]), std::logic_error);
        }
    }
}

TEST(Allowance, FollowsAirTimeAndResults)
{
    band::Allowance allowance({10, 3, 5});
    const auto tries = [&] {
        int count = 0;
        while (allowance.spend())
            ++count;
        return count;
    };
    EXPECT_EQ(tries(), 5);
    allowance.pass_time(0.25F);
    EXPECT_EQ(tries(), 2);
    allowance.reward();
    EXPECT_EQ(tries(), 3);
    allowance.pass_time(100);
    EXPECT_EQ(tries(), 5);
}

TEST(Survey, TellsNoiseWideSignalsSkirtsAndPackets)
{
    TestAir air(40000, 1);
    air.add_noise(8192, 2048, 20);
    air.add_packet(12288, Phy::le1m, air.random_pdu(60), 5, 150e3);
    air.add_packet(16384, Phy::le2m, air.random_pdu(120), 8, -150e3);
    air.add_packet(20480, Phy::le1m, air.random_pdu(60), 15, 2e6);
    air.add_packet(24576, Phy::le1m, air.random_pdu(60), 30, 1.05e6);
    air.add_noise(28672, 2048, 20);
    air.add_packet(28672, Phy::le1m, air.random_pdu(60), 26);
    const ble::ChannelStreams streams = streams_of(air);
    using band::Air;
    for (const auto& [from, kind] : {std::pair(4096, Air::noise),
                                     {8192, Air::wide},
                                     {12288, Air::narrow},
                                     {16384, Air::narrow},
                                     {20480, Air::noise},
                                     {28672, Air::narrow}})
        EXPECT_TRUE(streams.air(from, from + 2048).is_only(kind)) << from;
    EXPECT_TRUE(streams.air(24576, 26624).has(Air::skirt));
}

TEST(UncodedDetector, SightsAnAddressAtAnyIndexAndReadsItAfterThePreamble)
{
    for (const double index : {0.3, 0.5, 0.7}) {
        TestAir air(8192, 2);
        const double position = air.add_packet(2200, Phy::le1m, air.random_pdu(20), 15, -180e3, index);
        const ble::ChannelStreams streams = streams_of(air);
        ble::UncodedDetector detector(Phy::le1m);
        detector.load(
            streams.narrow().at(1024 - ble::UncodedDetector::kBefore,
                                512 + ble::UncodedDetector::kBefore + ble::UncodedDetector::kAfter));
        std::vector<ble::Sighting> sightings;
        detector.search(ble::kAdvertisingAddress, 0, 512, sightings);
        ASSERT_FALSE(sightings.empty());
        const ble::Sighting& best =
            *std::max_element(sightings.begin(), sightings.end(),
                              [](const auto& a, const auto& b) { return a.score < b.score; });
        EXPECT_EQ(best.origin, ble::Sighting::Origin::uncoded);
        EXPECT_NEAR(2048 + 2 * best.position, position, 1);
        EXPECT_NEAR(best.carrier_hz, -180e3, 30e3);
        const auto& readings = detector.read_addresses(0, 512);
        EXPECT_TRUE(std::any_of(readings.begin(), readings.end(), [](const auto& reading) {
            return __builtin_popcount(reading.access_address ^ ble::kAdvertisingAddress) <= 3;
        }));
    }
}

TEST(CodedDetector, SightsAndReadsAWeakAddressOnce)
{
    constexpr uint32_t kAddress = 0x50654A9B;
    TestAir air(12288, 3);
    const double position = air.add_packet(4000, Phy::s8, air.random_pdu(4), -1, 120e3, 0.5, kAddress);
    const ble::ChannelStreams streams = streams_of(air);
    ble::CodedDetector detector;
    std::vector<ble::Sighting> sightings;
    std::set<uint32_t> read;
    for (int64_t frame = 0; frame < 5000; frame += ble::CodedDetector::kFrame) {
        if (!detector.advance(streams.narrow(), frame, true))
            continue;
        if (const auto sighting = detector.search(kAddress); sighting && sighting->score > 0.4F)
            sightings.push_back(*sighting);
        for (const uint32_t address : detector.read_addresses())
            read.insert(address);
    }
    ASSERT_EQ(sightings.size(), 1);
    EXPECT_EQ(sightings[0].origin, ble::Sighting::Origin::coded);
    EXPECT_NEAR(2 * sightings[0].position, position, 1.5);
    EXPECT_NEAR(sightings[0].carrier_hz, 120e3, 8e3);
    EXPECT_EQ(read.count(kAddress), 1);
}

TEST(Onsets, ShowWhereAPacketBeginsAndNotWithinIt)
{
    TestAir air(8192, 4);
    air.add_packet(2400, Phy::le1m, air.random_pdu(80), 10);
    const ble::ChannelStreams streams = streams_of(air);
    const std::vector<int64_t> onsets = ble::find_onsets(streams.narrow(), 2048, 1024);
    ASSERT_EQ(onsets.size(), 1);
    EXPECT_NEAR(onsets[0], 2400, 20);
    EXPECT_TRUE(ble::after_rises(streams.narrow(), 2048, 1024) >> (2432 - 2048) / ble::kRiseBlock & 1);
    EXPECT_TRUE(ble::find_onsets(streams.narrow(), 3072, 1024).empty());
    EXPECT_EQ(ble::after_rises(streams.narrow(), 3072, 1024), 0);
}

TEST(LinkSet, LooksUpTheNearestAddressAsASearchOfAllWould)
{
    std::mt19937 random(5);
    std::vector<ble::Link> followed(600);
    for (size_t i = 0; i < followed.size(); ++i)
        followed[i].access_address = i % 2 ? followed[i - 1].access_address ^ 0x00120000 : random();
    ble::LinkSet links({});
    links.set_followed(followed);
    links.favour(followed[7].access_address);
    ASSERT_EQ(links.correlated().size(), ble::LinkSet::kMostCorrelated);
    EXPECT_EQ(links.correlated().back().access_address, followed[7].access_address);
    EXPECT_EQ(links.look_up(followed[7].access_address, 5), nullptr);
    for (int trial = 0; trial < 2000; ++trial) {
        uint32_t read = followed[10 + random() % 500].access_address;
        for (int error = 0; error < trial % 6; ++error)
            read ^= 1U << random() % 32;
        int least = 32;
        for (const ble::Link& link : followed)
            least = std::min(least, __builtin_popcount(link.access_address ^ read));
        const ble::Link* found = links.look_up(read, 5);
        ASSERT_NE(found, nullptr);
        EXPECT_EQ(__builtin_popcount(found->access_address ^ read), least);
    }
}

// A pass that is the first to read no packet here would earn nothing, and should go.
TEST(Ladder, EveryPassReadsPacketsThatThoseBeforeItLose)
{
    std::map<std::string, int> firsts;
    for (unsigned seed = 0; seed < 40; ++seed) {
        const auto climb = [&](Phy phy, float db, double index, const auto& spoil) {
            TestAir air(phy == Phy::le1m ? 2000 : 5000, seed);
            const ble::Bytes pdu = air.random_pdu(37);
            const double position = air.add_packet(100, phy, pdu, db, 0, index);
            spoil(air);
            const ble::Decoded decoded = ble::decode(burst_of(air, phy, position), ble::kDefaultListSize);
            EXPECT_TRUE(!decoded.packet.crc_ok || decoded.packet.pdu == pdu);
            ++firsts[decoded.pass];
        };
        const auto untouched = [](TestAir&) {};
        climb(Phy::le1m, 5.2F, 0.5, untouched);
        climb(Phy::le1m, 20, 0.58, untouched);
        climb(Phy::le1m, 20, 0.5, [](TestAir& air) {
            std::normal_distribution<double> step(0, 0.12);
            double phase = 0;
            for (size_t i = 300; i < air.samples.size(); ++i)
                air.samples[i] *= phasor(phase += step(air.random));
        });
        climb(Phy::le1m, 30, 0.5, [](TestAir& air) {
            // The modulation index changes from byte to byte.
            Complex before = air.samples[299];
            for (size_t i = 300; i < air.samples.size(); ++i) {
                const float turn = std::arg(air.samples[i] * std::conj(before)) * (i / 32 % 3 ? 0.5F : 2.2F);
                before = std::exchange(air.samples[i], air.samples[i - 1] * phasor(turn));
            }
        });
        climb(Phy::le1m, 20, 0.5, [](TestAir& air) {
            for (size_t i = air.samples.size() - 1; i >= 6; --i)
                air.samples[i] += Complex(0, 0.9F) * air.samples[i - 6];
        });
        climb(Phy::s2, 2, 0.5, [](TestAir& air) {
            for (size_t i = 1500; i < air.samples.size(); ++i)
                air.samples[i] *= phasor(2e-5 * std::pow(i - 1500.0, 2));
        });
        climb(Phy::s2, 22, 0.5,
              [](TestAir& air) { air.add_packet(0, Phy::le1m, air.random_pdu(150), 24, 40e3, 0.5, 1); });
        climb(Phy::s2, 2, 0.5, [](TestAir& air) {
            for (size_t i = 1700; i < air.samples.size(); ++i)
                air.samples[i] *= 6;
        });
    }
    for (const char* pass : ble::pass_names())
        EXPECT_GE(firsts[pass], 2) << pass;
}

// `./run sanitize` runs this under AddressSanitizer, and every build checks the bounds of its views.
TEST(Receiver, SurvivesRandomCrowdedAirAndReportsOnlyWhatWasSent)
{
    int received = 0;
    for (unsigned seed = 0; seed < 30; ++seed) {
        TestAir air(50000 + 997 * seed, seed);
        const auto between = [&](double low, double high) {
            return std::uniform_real_distribution(low, high)(air.random);
        };
        const auto anywhere = [&] { return air.random() % air.samples.size(); };
        std::set<ble::Bytes> sent;
        for (int packet = 0; packet < 14; ++packet) {
            const ble::Bytes pdu =
                *sent.insert(air.random_pdu(static_cast<int>(air.random() % (packet ? 40 : 256)))).first;
            air.add_packet(anywhere(), static_cast<Phy>(air.random() % 4), pdu, between(0, 45),
                           between(-250e3, 250e3), between(0.42, 0.58));
        }
        for (unsigned burst = 0; burst < seed % 5; ++burst) {
            air.add_noise(anywhere(), air.random() % 3000, between(0, 40));
            air.add(anywhere(),
                    gfsk::modulate(ble::Bits(air.random() % 9000 + 1), {0.5, 0.5, 4, 0, 0, between(-1, 1)}),
                    between(0, 30));
        }
        std::fill_n(&air.samples[anywhere() / 2], seed % 3 * 700, Complex());

        // At another rate the same samples fill several channels, which rest and wake.
        ble_settings settings;
        settings.freq = seed % 3 ? 2402e6 : 2403e6;
        settings.samp_rate = seed % 3 ? 4e6 : 6e6;
        settings.find_links = true;
        settings.air = 2;
        ble::Receiver receiver(ble::plan_band(settings), 1);
        for (size_t done = 0; done < air.samples.size();)
            done += receiver.push(&air.samples[done], air.samples.size() - done);
        receiver.finish();
        for (const ble::Find& find : receiver.take()) {
            const ble::Packet packet = find.burst() ? ble::decode(*find.burst(), 16).packet : ble::Packet();
            received += packet.crc_ok;
            EXPECT_TRUE(!packet.crc_ok || sent.erase(packet.pdu) == 1) << seed;
        }
    }
    EXPECT_GT(received, 100);
}

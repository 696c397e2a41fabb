// SPDX-License-Identifier: GPL-3.0-or-later
#include "every_target.h"

#include "core/ble/receiver.h"
#include "core/ble/decode/conditioning.h"
#include "core/ble/decode/ladder.h"
#include "core/ble/decode/ring_search.h"
#include "core/dsp/kernels.h"
#include "core/gfsk/modulator.h"

#include <numeric>
#include <random>

using namespace gr::deeptrellis;

namespace {

SampleBuffer random_samples(size_t count, std::mt19937& random)
{
    SampleBuffer samples(count);
    std::normal_distribution<float> normal;
    for (size_t i = 0; i < count; ++i) {
        samples.re[i] = normal(random);
        samples.im[i] = normal(random);
    }
    return samples;
}

void expect_near(Complex actual, Complex expected, float tolerance = 1e-4F)
{
    EXPECT_LT(std::abs(actual - expected), tolerance);
}

} // namespace

TEST(ReceiverKernels, FilterMatchesAPlainLoopAtEveryStride)
{
    on_every_target([] {
        std::mt19937 random(1);
        const std::vector<float> taps = random_samples(12, random).re;
        for (const int stride : {1, 2, 4}) {
            for (const int count : {0, 1, 15, 16, 32, 67, 200}) {
                const std::vector<float> in = random_samples(stride * (count - 1) + 12, random).re;
                std::vector<float> out(count);
                dsp::fir(in.data(), taps.data(), taps.size(), out.data(), count, stride);
                for (int i = 0; i < count; ++i)
                    EXPECT_NEAR(out[i], std::inner_product(taps.begin(), taps.end(), &in[stride * i], 0.0),
                                1e-4);
            }
        }
    });
}

TEST(ReceiverKernels, MatchPlainLoops)
{
    on_every_target([] {
        std::mt19937 random(1);
        for (const int count : {1, 15, 16, 67, 200}) {
            const SampleBuffer input = random_samples(count + 2, random);
            const Samples in = input.view().part(0, count);
            SampleBuffer rotated(count), shrunk(count);
            std::vector<int8_t> re(count), im(count);
            dsp::rotate(in, 0.3, -1.1, rotated.re.data(), rotated.im.data());
            dsp::shrink(in, 0.7F, shrunk.re.data(), shrunk.im.data());
            dsp::phase_turns(input.view(), re.data(), im.data());
            float energy = 0;
            for (int i = 0; i < count; ++i) {
                expect_near(rotated.view()[i], in[i] * phasor(0.3 - 1.1 * i));
                expect_near(shrunk.view()[i], in[i] - 0.7F * in[i] / std::abs(in[i]));
                const Complex turn = dsp::kTurnScale * phasor(std::arg(input.view()[i + 2] / in[i]));
                expect_near(Complex(re[i], im[i]), turn, 0.85F);
                energy += power(in[i]);
            }
            EXPECT_NEAR(dsp::envelope(in).mean_power, energy / count, 1e-4);

            std::vector<int> found, expected;
            dsp::match_signs(re.data(), im.data(), std::max(count - 5, 0), {{0, 5}, {2}}, 6, found);
            for (int i = 0; i + 5 < count; ++i) {
                const int x = std::abs(re[i] + re[i + 5] - re[i + 2]),
                          y = std::abs(im[i] + im[i + 5] - im[i + 2]);
                if (std::max(x, y) + std::min(x, y) / 2 > 6)
                    expected.push_back(i);
            }
            EXPECT_EQ(found, expected);
        }
    });
}

TEST(Lattice, ListsAndSoftValuesMatchEnumeration)
{
    constexpr int kSteps = 10, kStates = 8, kListed = 200;
    const gfsk::ShiftTrellis trellis(3, true, [](unsigned) { return 0; });
    std::mt19937 random(2);
    std::uniform_real_distribution<float> uniform(0, 3);
    float branch_costs[kSteps][2 * kStates];
    gfsk::Lattice lattice(trellis);
    std::vector<float> costs(kStates, 1e9F);
    costs[0] = 0;
    for (auto& row : branch_costs) {
        std::generate(std::begin(row), std::end(row), [&] { return uniform(random); });
        const std::vector<float> before = costs;
        float* margins = lattice.grow(1);
        for (int state = 0; state < kStates; ++state) {
            const float lower = before[state / 2] + row[state],
                        upper = before[(state + kStates) / 2] + row[state + kStates];
            margins[state] = upper - lower;
            costs[state] = std::min(lower, upper);
        }
    }
    const float least = *std::min_element(costs.begin(), costs.end());
    for (float& cost : costs)
        cost -= least;

    std::vector<std::pair<float, uint32_t>> all;
    for (uint32_t word = 0; word < 1U << kSteps; ++word) {
        float cost = -least;
        for (int step = 0, state = 0; step < kSteps; ++step) {
            const int branch = 2 * state + ((state ^ word >> step) & 1);
            cost += branch_costs[step][branch];
            state = branch % kStates;
        }
        all.emplace_back(cost, word);
    }
    std::sort(all.begin(), all.end());

    std::vector<uint32_t> columns(kSteps);
    for (int step = 0; step < kSteps; ++step)
        columns[step] = 1U << step;
    const auto bits =
        lattice.find({costs.data(), columns, kListed, 100}, [&](const gfsk::Lattice::Candidate& path) {
            EXPECT_NEAR(path.cost, all[path.rank - 1].first, 1e-4);
            EXPECT_EQ(path.checksum, all[path.rank - 1].second);
            return path.rank == kListed;
        });
    ASSERT_EQ(bits.size(), kSteps);
    const auto soft = lattice.soft_trace(
        static_cast<int>(std::min_element(costs.begin(), costs.end()) - costs.begin()), 100);
    for (int step = 0; step < kSteps; ++step) {
        EXPECT_EQ(bits[step], (all[kListed - 1].second >> step) & 1);
        EXPECT_EQ(soft[step] > 0, (all[0].second >> step) & 1);
        // The soft-output rule sees only some rivals, so it can overstate a bit's margin and never understate
        // it.
        const auto rival = std::find_if(
            all.begin(), all.end(), [&](auto path) { return ((path.second ^ all[0].second) >> step) & 1; });
        EXPECT_GE(std::abs(soft[step]), rival->first - 1e-4);
    }
}

TEST(Receiver, DecodesEveryPhyInABandWithBothKindsOfCost)
{
    on_every_target([] {
        std::mt19937 random(4);
        ble::Bytes pdu{2, 3, 10, 20, 30}, body = pdu;
        for (const uint8_t byte : ble::crc(pdu, ble::kAdvertisingCrcInit))
            body.push_back(byte);
        ble_settings settings;
        settings.samp_rate = 6e6;
        settings.freq = 2425e6;
        ble::Receiver finder(ble::plan_band(settings), 2);
        for (const ble::Phy phy : {ble::Phy::le1m, ble::Phy::le2m, ble::Phy::s2, ble::Phy::s8}) {
            const double rate = ble::symbol_rate(phy);
            auto wave = gfsk::modulate(ble::symbols(phy, ble::kAdvertisingAddress, body, 38),
                                       {0.5, 0.5, 6e6 / rate, 700.5, 1, 1.04e6 / rate});
            const SampleBuffer noise = random_samples(wave.size(), random);
            for (size_t i = 0; i < wave.size(); ++i)
                wave[i] += 0.2F * noise.view()[static_cast<int64_t>(i)];
            for (size_t done = 0; done < wave.size();)
                done += finder.push(wave.data() + done, wave.size() - done);
        }
        finder.finish();
        const auto finds = finder.take();
        ASSERT_EQ(finds.size(), 4);
        for (const ble::Find& find : finds) {
            const ble::Burst& burst = *find.burst();
            EXPECT_EQ(ble::decode(burst, 8).packet.pdu, pdu);
            const ble::Conditioned seen(burst.samples.view(), burst.sighting, false, burst.effort);
            EXPECT_EQ(ble::decode_with_ring(burst, seen.raw_sync(), 8).packet.pdu, pdu);
        }
    });
}

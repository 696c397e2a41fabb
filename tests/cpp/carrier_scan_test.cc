// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/detect/carrier_scan.h"
#include "every_target.h"

#include <random>

TEST(CarrierScan, EqualsThePlainCorrelationOnEveryTarget)
{
    using namespace gr::deeptrellis;
    constexpr int kSymbols = 40, kCarriers = 12, kPositions = 37;
    std::mt19937 random(1);
    std::normal_distribution<float> normal;
    SampleBuffer in(kPositions + kSymbols + ble::CarrierScan::kPadding);
    std::vector<float> signs(kSymbols), scales(kCarriers), best(kPositions + ble::CarrierScan::kPadding);
    for (std::vector<float>* values : {&in.re, &in.im})
        std::generate(values->begin(), values->end(), [&] { return normal(random); });
    std::generate(signs.begin(), signs.end(), [&] { return random() % 2 ? 1.0F : -1.0F; });
    std::generate(scales.begin(), scales.end(), [&] { return 1 + std::abs(normal(random)); });
    for (const int group : {2, 4}) {
        const ble::CarrierScan scan(signs, group, kCarriers, 0.012);
        on_every_target([&] {
            scan.run(in.view(), kPositions, scales.data(), best.data());
            for (int at = 0; at < kPositions; ++at) {
                float wanted = 0;
                for (int carrier = 0; carrier < kCarriers; ++carrier) {
                    Complex sum;
                    for (int i = 0; i < kSymbols; ++i)
                        sum += signs[i] * in.view()[at + i] *
                               phasor(-2 * kPi * scan.frequency(carrier) * (i - i % group));
                    wanted = std::max(wanted, scales[carrier] * power(sum));
                }
                EXPECT_NEAR(best[at], wanted, 1e-3 * wanted);
            }
        });
    }
}

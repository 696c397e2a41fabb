// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/learn/cost_table.h"
#include "core/learn/network.h"
#include "every_target.h"

#include <cmath>
#include <limits>
#include <numeric>
#include <random>

using namespace gr::deeptrellis::learn;

namespace {

std::vector<float> random_values(size_t count, unsigned seed)
{
    std::mt19937 generator(seed);
    std::uniform_real_distribution<float> uniform(-1, 1);
    std::vector<float> values(count);
    for (float& value : values)
        value = uniform(generator);
    return values;
}

/// Trains briefly, and returns the log-probabilities of the examples.
std::vector<float> train(size_t inputs, size_t hidden, size_t classes, size_t batch, Optimiser optimiser)
{
    Network network({inputs, hidden, hidden + 1, classes}, {Activation::sigmoid, Activation::relu});
    for (unsigned i = 0; i < 3; ++i) {
        const auto& layer = network.layers()[i];
        network.set_parameters(i, random_values((layer.inputs + 1) * layer.outputs, i).data());
    }
    const auto features = random_values(batch * inputs, 9);
    std::vector<int32_t> labels(batch), order(batch);
    std::iota(order.begin(), order.end(), 0);
    for (size_t i = 0; i < batch; ++i)
        labels[i] = static_cast<int32_t>(i % classes);
    const Network::Examples examples{features.data(), labels.data(), nullptr, batch};
    const double first = network.step(examples, order.data(), batch, {optimiser, 1e-3F, 0});
    EXPECT_LT(network.step(examples, order.data(), batch, {optimiser, 1e-3F, 0}), first);
    std::vector<float> result(batch * classes);
    network.log_probabilities(features.data(), batch, result.data());
    return result;
}

} // namespace

TEST(Network, TargetsAgreeAtEdgeSizes)
{
    for (const size_t size : {2U, 15U, 16U, 17U, 33U}) {
        for (const size_t batch : {1U, 7U, 65U}) {
            const auto optimiser = size % 2 ? Optimiser::adam : Optimiser::adamax;
            const auto best = train(size % 3 + 1, size, size, batch, optimiser);
            on_every_target([&] {
                const auto result = train(size % 3 + 1, size, size, batch, optimiser);
                for (size_t i = 0; i < best.size(); ++i)
                    ASSERT_NEAR(result[i], best[i], 2e-2) << size << " " << batch;
            });
        }
    }
}

TEST(Network, RefusesALabelOutOfRange)
{
    Network network({1, 2}, {});
    const float feature = 0;
    const int32_t label = 2, chosen = 0;
    EXPECT_THROW(network.step({&feature, &label, nullptr, 1}, &chosen, 1, {Optimiser::adam, 1, 0}),
                 std::invalid_argument);
}

TEST(CostTable, InterpolatesAndLeavesTheRest)
{
    constexpr size_t cells = 4;
    constexpr float infinity = std::numeric_limits<float>::infinity();
    for (const size_t classes : {1U, 3U, 4U, 20U, 32U}) {
        // A plane over the grid: 100 for each row, 10 for each column, 1 for each class.
        std::vector<float> values;
        for (size_t node = 0; node < (cells + 1) * (cells + 1); ++node) {
            const size_t height = node / (cells + 1) * 100 + node % (cells + 1) * 10;
            for (size_t i = 0; i < classes; ++i)
                values.push_back(static_cast<float>(height + i));
        }
        std::vector<uint8_t> trusted(cells * cells, 1);
        trusted[0] = 0;
        const std::vector<float> samples{3, 0.25F, -9, -9, NAN, 0, 0, infinity, 3e38F, 0};
        on_every_target([&] {
            std::vector<float> costs(10 * classes);
            const CostTable plane{2, cells, classes, {0, 0}, {1, 1}, values.data(), trusted.data()};
            EXPECT_EQ(plane.look_up(samples.data(), 5, costs.data()), (std::vector<int64_t>{1, 2, 3, 4}));
            EXPECT_NEAR(costs[classes - 1], 350 + 24 + static_cast<double>(classes - 1), 1e-3);
            const CostTable line{1, cells, classes, {0, 0}, {1, 1}, values.data(), trusted.data()};
            EXPECT_EQ(line.look_up(samples.data(), 10, costs.data()), (std::vector<int64_t>{2, 3, 4, 7, 8}));
            EXPECT_NEAR(costs[classes], 24, 1e-3);
        });
    }
}

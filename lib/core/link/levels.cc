// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/link/levels.h"

#include <algorithm>
#include <numeric>

namespace gr::deeptrellis::link {
namespace {

/// In mean magnitudes. Gaussian samples pass it three times in a million.
constexpr float kImpulse = 4;

} // namespace

std::vector<size_t> find_impulses(const Complex* samples, size_t count, size_t block)
{
    std::vector<size_t> found;
    if (block == 0 || count < 3 * block)
        return found;
    const size_t blocks = (count + block - 1) / block;
    std::vector<float> sizes(blocks * block), levels(blocks + 2);
    magnitudes(samples, count, sizes.data());
    // A large impulse raises the level, and hides smaller ones until it has gone.
    for (size_t turn = 0, before = 0; turn < 3 && (turn == 0 || found.size() > before); ++turn) {
        before = found.size();
        for (size_t b = 0; b < blocks; ++b)
            levels[b + 1] = std::reduce(&sizes[b * block], &sizes[b * block] + block);
        for (size_t b = 0; b < blocks; ++b) {
            // The louder neighbour counts, so that the edge of a burst is no impulse.
            const float level =
                std::max({levels[b], levels[b + 1], levels[b + 2]}) / static_cast<float>(block);
            for (size_t i = b * block; i < (b + 1) * block; ++i) {
                if (sizes[i] > kImpulse * level) {
                    sizes[i] = 0;
                    found.push_back(i);
                }
            }
        }
    }
    return found;
}

} // namespace gr::deeptrellis::link

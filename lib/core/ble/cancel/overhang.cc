// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/cancel/overhang.h"

namespace gr::deeptrellis::ble {
namespace {

/// Benefits are the energy explained, in samples at full power.
struct OverhangPath {
    double phase = 0;
    float benefit = 0;
    std::vector<int8_t> symbols;
    std::vector<float> in_phase; ///< each sample, along the waveform
};

/// Symbols lie next to the packet, and the carrier beyond them.
float change_cost(const std::vector<int8_t>& before, int value)
{
    constexpr float kSymbol = 0.15F, kAfterCarrier = 5;
    return value == 0 ? 0 : !before.empty() && before.back() == 0 ? kAfterCarrier : kSymbol;
}

/// The length and the ramp that explain most.
Overhang with_envelope(const OverhangPath& path, size_t abrupt, double first)
{
    constexpr int kNear = 4;
    Overhang best{path.symbols};
    float most = 0;
    for (int shift = -kNear; shift <= kNear; ++shift) {
        for (const double ramp : {1, 4, 8, 14}) {
            const Overhang trial{{}, first + static_cast<double>(abrupt) + shift - 0.5, ramp};
            float benefit = 0;
            for (size_t i = 0; i < path.in_phase.size(); ++i)
                benefit += trial.level(first + i) * (2 * path.in_phase[i] - trial.level(first + i));
            if (benefit > most) {
                most = benefit;
                best.length = trial.length;
                best.ramp = ramp;
            }
        }
    }
    return best;
}

} // namespace

Overhang read_overhang(const std::vector<Complex>& beyond, double first, double samples_per_symbol,
                       double turn)
{
    constexpr size_t kBeam = 10, kPatience = 12;
    constexpr float kTracking = 0.02F, kLeastBenefit = 1.5F;
    std::vector<OverhangPath> paths(1), longer;
    size_t done = 0, best_end = 0;
    float most = 0;
    for (int symbol = 0; done < beyond.size() && done < best_end + kPatience; ++symbol) {
        const size_t end = std::min(static_cast<size_t>(std::ceil((symbol + 1) * samples_per_symbol - first)),
                                    beyond.size());
        longer.clear();
        for (const OverhangPath& path : paths) {
            for (const int value : {0, -1, 1}) {
                OverhangPath& next = longer.emplace_back(path);
                next.benefit -= change_cost(path.symbols, value);
                next.symbols.push_back(static_cast<int8_t>(value));
                for (size_t i = done; i < end; ++i) {
                    const double share = (first + i) / samples_per_symbol - symbol;
                    const Complex seen = beyond[i] * phasor(-next.phase - value * turn * share);
                    // Capped, so that a stronger packet earns nothing.
                    next.benefit += std::min(power(seen), 1.0F) - power(seen - 1.0F);
                    next.phase += kTracking * std::clamp(seen.imag(), -1.0F, 1.0F);
                    next.in_phase.push_back(seen.real());
                }
                next.phase += value * turn;
            }
        }
        std::stable_sort(longer.begin(), longer.end(),
                         [](const auto& a, const auto& b) { return a.benefit > b.benefit; });
        longer.resize(std::min(longer.size(), kBeam));
        paths.swap(longer);
        done = end;
        if (paths.front().benefit > most) {
            most = paths.front().benefit;
            best_end = done;
        }
    }
    return most > kLeastBenefit ? with_envelope(paths.front(), best_end, first) : Overhang();
}

} // namespace gr::deeptrellis::ble

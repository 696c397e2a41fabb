// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/decode/interference.h"

#include "core/ble/decode/packet_search.h"
#include "core/dsp/kernels.h"

namespace gr::deeptrellis::ble {
namespace {

using namespace decoding;

struct Rises {
    bool narrow = false;
    bool drowning = false; ///< unless a narrow one may have spoiled the length
};

/// Compares the windows of a packet with its start.
Rises rises_along(const Burst& burst, const Packet& guess, float signal)
{
    // Two narrow signals beat, so they are judged over several windows.
    constexpr int kWindow = 128, kWindows = 3;
    const Samples samples = burst.samples.view();
    const Sighting& sighting = burst.sighting;
    const auto from = static_cast<int64_t>(std::max(sighting.position, 0.0));
    const double length = sighting.samples_per_symbol() * packet_symbols(guess.phy, guess.payload_bytes());
    const auto end = std::min<int64_t>(samples.size - 2, std::llround(sighting.packet_start() + length));
    Rises rises;
    if (from + int64_t{kWindows} * kWindow > end)
        return rises;
    const dsp::Colour first = dsp::colour(samples.part(from, kWindow));
    const auto added_at = [&](int64_t at, int windows) {
        const dsp::Colour here = dsp::colour(samples.part(at, int64_t{windows} * kWindow));
        return dsp::Colour{here.lag0 / windows - first.lag0, here.lag1 / windows - first.lag1,
                           here.lag2 / windows - first.lag2};
    };
    // A signal at the side of the channel correlates too, at the second lag. One on the next channel changes
    // sign.
    const auto is_narrow = [](const dsp::Colour& added) {
        const float least = kNarrowCorrelation * added.lag0;
        return added.lag1 > least || (added.lag1 > -least && added.lag2 < -least);
    };
    const double header_end =
        sighting.packet_start() + sighting.samples_per_symbol() * packet_symbols(guess.phy, 0);
    // What is weaker does a packet no more harm than noise that it survives.
    const float harmful = std::max((kPowerRise - 1) * first.lag0,
                                   kHarmlessShare * symbols_per_bit(guess.phy) * signal * kWindow);
    int drowned = 0;
    for (int64_t at = from + kWindow;
         at + kWindow <= end && !(rises.narrow && at < header_end) && !rises.drowning; at += kWindow) {
        const dsp::Colour added = added_at(at, 1);
        const bool is_white = std::hypot(added.lag1, added.lag2) < kNarrowCorrelation * added.lag0;
        drowned = is_white && added.lag0 > kDrowned[guess.phy] * signal * kWindow ? drowned + 1 : 0;
        rises.drowning = drowned == kDrownedWindows[guess.phy];
        if (!rises.narrow && added.lag0 > harmful && !is_white) {
            const dsp::Colour lasting = added_at(std::min(at, end - int64_t{kWindows} * kWindow), kWindows);
            rises.narrow = lasting.lag0 > harmful && is_narrow(lasting);
        }
    }
    return rises;
}

/// Whether what is left of the known symbols is anything but white and Gaussian. LE Coded has its own defence
/// against spikes.
bool has_odd_residual(const Burst& burst, const Conditioned& seen)
{
    constexpr float kGaussianFlatness = kPi / 4;
    const Sync& sync = seen.sync();
    const std::vector<Complex> aligned =
        align(seen.samples(), burst.sighting, sync, sync.likeliest, burst.whitening, {});
    SampleBuffer residuals(aligned.size());
    for (size_t i = 0; i < aligned.size(); ++i) {
        residuals.re[i] = aligned[i].real() - sync.steady.amplitude;
        residuals.im[i] = aligned[i].imag();
    }
    const float excess = (dsp::envelope(residuals.view()).flatness() - kGaussianFlatness) *
                         std::sqrt(static_cast<float>(aligned.size()));
    Complex at_second_lag;
    for (int64_t i = 2; i < residuals.view().size; ++i)
        at_second_lag += residuals.view()[i] * std::conj(residuals.view()[i - 2]);
    const float energy = dsp::envelope(residuals.view()).mean_power * static_cast<float>(aligned.size());
    return std::abs(at_second_lag) > kColouredResidual * energy || excess > kFlatterResidual ||
           (excess < -kSpikierResidual && !is_coded(burst.sighting.phy));
}

} // namespace

Interference interference_on(const Burst& burst, const Conditioned& seen, const Packet& guess)
{
    if (seen.is_cancelled())
        return Interference::narrow;
    if (guess.doubt < kCertainDoubt && guess.measurement.snr > kCertainSnr)
        return Interference::noise;
    const float amplitude = seen.sync().steady.amplitude;
    const Rises rises = rises_along(burst, guess, amplitude * amplitude);
    const bool is_odd = !seen.is_changed() && has_odd_residual(burst, seen);
    if (rises.drowning && !is_odd && seen.sync().confirmed)
        return Interference::drowning;
    return is_odd || (rises.narrow && (!seen.is_changed() || seen.has_lasting_rise())) ? Interference::narrow
                                                                                       : Interference::noise;
}

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/decode/interference.h"

#include "core/ble/decode/packet_search.h"
#include "core/dsp/kernels.h"

namespace gr::deeptrellis::ble {
namespace {

using namespace decoding;

struct Rises {
    bool narrow = false, drowning = false;
};

/// Compares each window of a packet with its first.
Rises rises_along(const Burst& burst, const Packet& guess, float signal)
{
    constexpr int kWindow = 384;
    const Samples samples = burst.samples.view();
    const Sighting& sighting = burst.sighting;
    const auto from = static_cast<int64_t>(std::max(sighting.position, 0.0));
    const double length = sighting.samples_per_symbol() * packet_symbols(guess.phy, guess.payload_bytes());
    const auto end = std::min<int64_t>(samples.size - 2, std::llround(sighting.packet_start() + length));
    Rises rises;
    dsp::Colour first{};
    for (int64_t at = from; at + kWindow <= end; at += kWindow) {
        const dsp::Colour here = dsp::colour(samples.part(at, kWindow));
        first = at == from ? here : first;
        const float added = here.lag0 - first.lag0;
        // A signal at the side of the channel correlates too, at one lag or the other.
        const float lag1 = here.lag1 - first.lag1, lag2 = here.lag2 - first.lag2;
        const bool is_narrow = lag1 > kNarrowCorrelation * added ||
                               (lag1 > -kNarrowCorrelation * added && lag2 < -kNarrowCorrelation * added);
        rises.narrow |= here.lag0 > kPowerRise * first.lag0 && is_narrow;
        rises.drowning |=
            std::hypot(lag1, lag2) < kNarrowCorrelation / 2 * added && added > kDrowned * signal * kWindow;
    }
    return rises;
}

/// Whether what is left of the known symbols is anything but Gaussian.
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
    return excess > kFlatterResidual || excess < -kSpikierResidual;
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
    // The guess may be too long, if something else has spoiled the header.
    const bool is_odd = !seen.is_changed() && has_odd_residual(burst, seen);
    if (rises.drowning && !is_coded(guess.phy) && !is_odd && seen.sync().confirmed &&
        seen.sync().snr() > kSnrForHeader)
        return Interference::drowning;
    return is_odd || (rises.narrow && (!seen.is_changed() || seen.has_lasting_rise())) ? Interference::narrow
                                                                                       : Interference::noise;
}

} // namespace gr::deeptrellis::ble

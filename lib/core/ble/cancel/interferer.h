// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Cancels a stronger signal of constant envelope: GFSK, O-QPSK or a tone.
//
// The weaker signal shows as a ripple on the envelope. Pulling every sample towards zero by the mean
// magnitude leaves that ripple: half of the weak signal, and a mirror image of equal power that is spread
// more widely. So the weak signal comes out at about 0 dB, however far down it was, as long as it stood above
// the noise.

#include "core/dsp/kernels.h"

namespace gr::deeptrellis::ble {

constexpr int kInterfererBlock = 256;
constexpr float kAmplitudeAfterCancelling = 0.5F;

/// True where one signal of constant envelope stands out, and something else rides on it.
inline bool has_dominant_signal(const dsp::Envelope& envelope)
{
    constexpr float kMinFlatness = 0.845F, kMaxFlatness = 0.9995F;
    return envelope.flatness() > kMinFlatness && envelope.flatness() < kMaxFlatness;
}

/// A copy with the dominant signal cancelled in each block that has one.
inline SampleBuffer without_dominant_signal(Samples samples)
{
    SampleBuffer result(samples.size);
    for (int64_t from = 0; from < samples.size; from += kInterfererBlock) {
        const Samples block = samples.part(from, std::min<int64_t>(kInterfererBlock, samples.size - from));
        const dsp::Envelope envelope = dsp::envelope(block);
        dsp::shrink(block, has_dominant_signal(envelope) ? envelope.mean_magnitude : 0, &result.re[from],
                    &result.im[from]);
    }
    return result;
}

} // namespace gr::deeptrellis::ble

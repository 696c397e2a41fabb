// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/decode/conditioning.h"

#include "core/ble/cancel/interferer.h"
#include "core/ble/decode/echo_sync.h"
#include "core/ble/decode/noise_bursts.h"

namespace gr::deeptrellis::ble {

Conditioned::Conditioned(Samples samples, const Sighting& sighting, bool only_if_confirmed,
                         band::Effort effort)
    : raw_(samples)
{
    // Only LE Coded can bridge a lost stretch, or live on the SNR of 2 or so that cancelling leaves.

    const auto from = std::clamp<int64_t>(std::llround(sighting.position), 0, samples.size);
    const auto weigh = [&](float headroom) {
        constexpr int kLasting = 480;
        Weighted weighted = weighted_by_noise(samples, from, headroom);
        changed_ = std::move(weighted.samples);
        lasting_rise_ = weighted.longest_stretch > kLasting;
    };
    const auto is_echoes = [&] {
        return effort.has(band::Effort::echoes) &&
               search_for_echoes(samples, sighting, decoding::kMostOwnEchoMisfit);
    };
    if (is_coded(sighting.phy) && effort.has(band::Effort::noise_bursts))
        weigh(1);
    sync_ = acquire(this->samples(), sighting, only_if_confirmed);
    // Echoes make a packet's own power depend on its symbols.
    if (is_changed() && !sync_.confirmed && is_echoes()) {
        weigh(4);
        sync_ = acquire(this->samples(), sighting, only_if_confirmed);
    }
    if (!is_coded(sighting.phy) || (sync_.confirmed && sync_.snr() > decoding::kSnrAfterCancelling))
        return;
    const int64_t address = std::min<int64_t>(4 * kInterfererBlock, samples.size - from);
    if (!has_dominant_signal(dsp::envelope(samples.part(from, address))))
        return;
    SampleBuffer cancelled = without_dominant_signal(samples);
    Sync sync = acquire(cancelled.view(), sighting, only_if_confirmed);
    // The dominant signal may be the packet itself, and the ripple on it only its echoes.
    if (sync.confirmed && (!sync_.confirmed || sync.snr() > sync_.snr()) && !is_echoes()) {
        changed_ = std::move(cancelled);
        cancelled_ = true;
        sync_ = std::move(sync);
    }
}

Sync Conditioned::raw_sync() const
{
    Sync sync = sync_;
    for (gfsk::Lock* lock : {&sync.steady, &sync.agile}) {
        if (cancelled_) {
            lock->amplitude /= kAmplitudeAfterCancelling;
            lock->noise = std::max(lock->noise, dsp::envelope(raw_).mean_power);
        }
    }
    return sync;
}

} // namespace gr::deeptrellis::ble

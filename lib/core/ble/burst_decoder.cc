// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/burst_decoder.h"

#include "core/ble/echo_sync.h"
#include "core/ble/interferer.h"
#include "core/ble/noise_bursts.h"
#include "core/ble/ring_search.h"
#include "core/require.h"

namespace gr::deeptrellis::ble {
namespace {

/// Whether the residual is anything but steady Gaussian noise.
bool looks_interfered(const Burst& burst, const Reception& reception, const Packet& guess)
{
    constexpr float kCertain = 0.05F, kGaussianFlatness = kPi / 4, kFlatter = 0.8F, kSpikier = 1.2F;
    constexpr float kPowerRise = 1.45F, kStrong = 10;
    constexpr int kWindow = 384;
    if (reception.is_changed())
        return reception.is_cancelled() || reception.has_lasting_rise();
    if (guess.doubt < kCertain && guess.measurement.snr > kStrong)
        return false;

    const std::vector<Complex> aligned = align(reception.samples(), burst.sighting, reception.sync(),
                                               reception.sync().likeliest, burst.whitening, {});
    SampleBuffer residuals(aligned.size());
    for (size_t i = 0; i < aligned.size(); ++i) {
        residuals.re[i] = aligned[i].real() - reception.sync().steady.amplitude;
        residuals.im[i] = aligned[i].imag();
    }
    const float flatness = dsp::envelope(residuals.view()).flatness();
    const float excess = (flatness - kGaussianFlatness) * std::sqrt(static_cast<float>(aligned.size()));
    if (excess > kFlatter || excess < -kSpikier)
        return true;

    const Samples samples = burst.samples.view();
    const Sighting& sighting = burst.sighting;
    const auto from = static_cast<int64_t>(std::max(sighting.position, 0.0));
    const auto end =
        std::min<int64_t>(samples.size, std::llround(sighting.packet_start() +
                                                     sighting.samples_per_symbol() *
                                                         packet_symbols(guess.phy, guess.payload_bytes())));
    float at_sync = 0;
    for (int64_t at = from; at + kWindow <= end; at += kWindow) {
        const float window = dsp::envelope(samples.part(at, kWindow)).mean_power;
        at_sync = at == from ? window : at_sync;
        if (window > kPowerRise * at_sync)
            return true;
    }
    return false;
}

/// Keeps a good packet, or the guess that fits clearly better.
void keep_better(Packet& best, Packet packet)
{
    if (packet.crc_ok || (!packet.pdu.empty() && packet.measurement.snr > 1.2F * best.measurement.snr))
        best = std::move(packet);
}

/// One pass under the likeliest assumptions about the transmitter, and after a bad CRC up to two more.
Packet decode_one_path(const Burst& burst, Samples samples, const Sync& sync, int list_size)
{
    constexpr float kRoughNeedsSnr = 6;
    const auto pass = [&](Agility agility, bool guess_needed) {
        return PacketSearch(samples, burst.sighting, sync, agility, burst.whitening)
            .decode(burst.crc_init, std::max(list_size, 1), guess_needed);
    };
    Packet best = pass(sync.likeliest, true);
    best.crc_ok &= list_size > 0;
    if (best.crc_ok || list_size == 0)
        return best;
    // The steady tracker gains a few tenths of a decibel, which is no use to a packet far from decoding.
    if (sync.likeliest == Agility::steady || best.doubt <= 0.75F * most_doubt(list_size))
        keep_better(best, pass(sync.likeliest == Agility::steady ? Agility::agile : Agility::steady, false));
    if (!best.crc_ok && sync.snr() > kRoughNeedsSnr)
        keep_better(best, pass(Agility::rough, false));
    return best;
}

/// Up to four passes: for each sync, one with the echoes of the known symbols and one with those of its own
/// decisions.
Packet decode_through_echoes(const Burst& burst, Samples samples, const Sync& one_path, int list_size)
{
    const Sighting& sighting = burst.sighting;
    Packet best;
    for (Sync sync : echo_syncs(samples, sighting, one_path)) {
        for (const bool refined : {false, true}) {
            Packet packet = PacketSearch(samples, sighting, sync, sync.likeliest, burst.whitening)
                                .decode(burst.crc_init, list_size, !refined);
            if (packet.crc_ok) {
                packet.delay_spread_ns = delay_spread_ns(samples, sighting, sync, burst.whitening, packet);
                return packet;
            }
            // Decisions that are mostly guesses teach nothing.
            constexpr float kMostDoubtPerBit = 0.12F;
            const bool is_guess =
                refined || packet.doubt > kMostDoubtPerBit * protected_bits(packet.payload_bytes());
            if (!is_guess)
                sync = refit_echoes(samples, sighting, sync, burst.whitening, packet);
            keep_better(best, std::move(packet));
            if (is_guess)
                break;
        }
    }
    return best;
}

} // namespace

Defences& Defences::of_thread()
{
    thread_local Defences defences;
    return defences;
}

void check_list_size(int list_size, int least)
{
    require(list_size >= least && list_size <= kMaxListSize, "the list size must be ", least, " to ",
            kMaxListSize, ", not ", list_size);
}

Reception::Reception(Samples samples, const Sighting& sighting, bool only_if_confirmed,
                     const Defences& defences)
    : raw_(samples)
{
    // Only LE Coded can bridge a lost stretch, or live on the SNR of 2 or so that cancelling leaves.
    constexpr float kBeyondHelp = 2;
    const auto from = std::clamp<int64_t>(std::llround(sighting.position), 0, samples.size);
    const auto weigh = [&](float headroom) {
        constexpr int kLasting = 480;
        Weighted weighted = weighted_by_noise(samples, from, headroom);
        changed_ = std::move(weighted.samples);
        lasting_rise_ = weighted.longest_stretch > kLasting;
    };
    const auto is_echoes = [&] {
        constexpr float kMostMisfit = 0.3F;
        return defences.echoes && search_for_echoes(samples, sighting, kMostMisfit);
    };
    if (is_coded(sighting.phy) && defences.noise_bursts)
        weigh(1);
    sync_ = acquire(this->samples(), sighting, only_if_confirmed);
    // Echoes make a packet's own power depend on its symbols.
    if (is_changed() && !sync_.confirmed && is_echoes()) {
        weigh(4);
        sync_ = acquire(this->samples(), sighting, only_if_confirmed);
    }
    if (!is_coded(sighting.phy) || (sync_.confirmed && sync_.snr() > kBeyondHelp))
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

Sync Reception::raw_sync() const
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

Decoded decode(const Burst& burst, int list_size, const Defences& defences)
{
    const Sighting& sighting = burst.sighting;
    const Samples raw = burst.samples.view();
    const Reception reception(raw, sighting, false, defences);
    const Sync& sync = reception.sync();
    Decoded result{decode_one_path(burst, reception.samples(), sync, list_size)};
    Packet& packet = result.packet;
    if (reception.is_cancelled())
        packet.measurement.amplitude /= kAmplitudeAfterCancelling;
    const bool may_have_echoes = defences.echoes && !reception.is_cancelled();
    if (packet.crc_ok && may_have_echoes && !reception.is_changed() && has_slow_ripple(raw, sighting))
        packet.delay_spread_ns = delay_spread_ns(raw, sighting, sync, burst.whitening, packet);
    if (packet.crc_ok)
        return result;

    result.interfered = list_size == 0 || looks_interfered(burst, reception, packet);
    // These passes are for strong packets, which need no long list.
    const int short_list = (list_size + 1) / 2;
    if (list_size > 0 && may_have_echoes)
        keep_better(packet, decode_through_echoes(burst, reception.samples(), sync, short_list));
    // What was loud may have been the packet itself, after a step in the radio's gain.
    if (list_size > 0 && !packet.crc_ok && reception.has_lasting_rise() && !reception.is_cancelled())
        keep_better(packet, PacketSearch(raw, sighting, sync, sync.likeliest, burst.whitening)
                                .decode(burst.crc_init, short_list, false));
    if (list_size > 0 && !packet.crc_ok && result.interfered && defences.ring) {
        Packet other = decode_with_ring_density(raw, sighting, reception.raw_sync(), burst.whitening,
                                                burst.crc_init, short_list);
        if (other.crc_ok)
            packet = std::move(other);
    }
    if (packet.crc_ok)
        return {std::move(packet)};
    const int symbols = packet_symbols(packet.phy, packet.payload_bytes());
    result.truncated = sighting.packet_start() + (symbols - 1) * sighting.samples_per_symbol() > raw.size;
    return result;
}

} // namespace gr::deeptrellis::ble

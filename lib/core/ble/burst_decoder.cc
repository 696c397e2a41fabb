#include "core/ble/burst_decoder.h"

#include "core/ble/interferer.h"
#include "core/require.h"

namespace gr::deeptrellis::ble {
namespace {

/// Whether learned costs have anything to work with.
bool looks_interfered(const Burst& burst, const Reception& reception, const Packet& guess)
{
    constexpr float kCertain = 0.05F, kGaussianFlatness = kPi / 4, kFlatter = 0.8F, kSpikier = 1.2F;
    constexpr float kPowerRise = 1.45F, kStrong = 10;
    constexpr int kWindow = 384;
    if (reception.is_cancelled())
        return true;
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

} // namespace

void check_list_size(int list_size, int least)
{
    require(list_size >= least && list_size <= kMaxListSize, "the list size must be ", least, " to ",
            kMaxListSize, ", not ", list_size);
}

Reception::Reception(Samples samples, const Sighting& sighting, bool only_if_confirmed)
    : raw_(samples), sync_(acquire(samples, sighting, only_if_confirmed))
{
    // Cancelling leaves an SNR of 2 or so, and only LE Coded can live on that.
    constexpr float kBeyondHelp = 2;
    if (!is_coded(sighting.phy) || (sync_.confirmed && sync_.snr() > kBeyondHelp))
        return;
    const auto from = std::clamp<int64_t>(std::llround(sighting.position), 0, samples.size);
    const int64_t address = std::min<int64_t>(4 * kInterfererBlock, samples.size - from);
    if (!has_dominant_signal(dsp::envelope(samples.part(from, address))))
        return;
    SampleBuffer cancelled = without_dominant_signal(samples);
    Sync sync = acquire(cancelled.view(), sighting, only_if_confirmed);
    if (sync.confirmed && (!sync_.confirmed || sync.snr() > sync_.snr())) {
        cancelled_ = std::move(cancelled);
        sync_ = std::move(sync);
    }
}

Decoded decode(const Burst& burst, int list_size)
{
    constexpr float kRoughNeedsSnr = 6;
    const Sighting& sighting = burst.sighting;
    const Reception reception(burst.samples.view(), sighting, false);
    const Sync& sync = reception.sync();
    const auto search_as = [&](Agility agility) {
        return PacketSearch(reception.samples(), sighting, sync, agility, burst.whitening);
    };

    Decoded result{search_as(sync.likeliest).decode(burst.crc_init, std::max(list_size, 1), true)};
    if (list_size == 0) {
        result.packet.crc_ok = false;
        result.interfered = true;
    }
    std::vector retries{sync.likeliest == Agility::steady ? Agility::agile : Agility::steady};
    if (sync.snr() > kRoughNeedsSnr)
        retries.push_back(Agility::rough);
    // The steady tracker gains a few tenths of a decibel, which is no use to a packet far from decoding.
    if (sync.likeliest == Agility::agile && result.packet.doubt > 0.75F * most_doubt(std::max(list_size, 1)))
        retries.erase(retries.begin());
    for (const Agility agility : retries) {
        if (result.packet.crc_ok || list_size == 0)
            break;
        Packet packet = search_as(agility).decode(burst.crc_init, list_size, false);
        if (packet.crc_ok ||
            (!packet.pdu.empty() && packet.measurement.snr > 1.2F * result.packet.measurement.snr))
            result.packet = std::move(packet);
    }
    if (reception.is_cancelled())
        result.packet.measurement.amplitude /= kAmplitudeAfterCancelling;
    if (result.packet.crc_ok)
        return result;
    const int symbols = packet_symbols(result.packet.phy, result.packet.payload_bytes());
    result.truncated =
        sighting.packet_start() + (symbols - 1) * sighting.samples_per_symbol() > burst.samples.size();
    result.interfered = result.interfered || looks_interfered(burst, reception, result.packet);
    return result;
}

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/cancel/collisions.h"

#include "core/ble/cancel/thresholds.h"

namespace gr::deeptrellis::ble {
namespace {

/// The least share of our symbols that differ, when `theirs` is shifted by about `offset`.
float least_difference(const Bits& ours, const Bits& theirs, int64_t offset)
{
    constexpr int kSlack = 7;
    const size_t count = ours.size();
    size_t least = count;
    for (int64_t at = offset - kSlack; at <= offset + kSlack; ++at) {
        size_t differing = 0;
        for (int64_t i = 0; i < static_cast<int64_t>(count); ++i)
            differing +=
                at + i < 0 || at + i >= static_cast<int64_t>(theirs.size()) || ours[i] != theirs[at + i];
        least = std::min(least, differing);
    }
    return static_cast<float>(least) / count;
}

} // namespace

bool has_neighbour(const Arrival& arrival, const Arrivals& all)
{
    return any(all, [&](const Arrival& other) {
        return other.is_open() && other.evidence != Arrival::Evidence::doubted && other.overlaps(arrival);
    });
}

bool hides_a_signal(const Arrival& arrival, const ChannelStreams& streams, int64_t until)
{
    using namespace cancelling;
    constexpr int kWindow = 512;
    const auto from = static_cast<int64_t>(arrival.sighting.position);
    const int64_t count = std::min(static_cast<int64_t>(arrival.likeliest_end) - 2, until) - from;
    if (arrival.snr < kLeastSnr || arrival.evidence == Arrival::Evidence::beneath || count <= 0)
        return false;
    const float noise = streams.knows_noise() ? streams.noise_floor() : 0;
    for (int64_t window = 0, windows = std::max<int64_t>(count / kWindow, 1); window < windows; ++window) {
        const Samples samples = streams.wide().at(from + window * count / windows, count / windows);
        const dsp::Envelope seen = dsp::envelope(samples);
        const float least = kTooDeep * seen.mean_power;
        if (seen.ripple() <= kRippleOverNoise * noise + least)
            continue;
        const dsp::Ripple ripple = dsp::ripple(samples);
        // A step in power, where Wi-Fi starts or stops, is as slow as can be, and hides nothing.
        const float beat = ripple.at_next - ripple.at_long_lag;
        if (ripple.at_next / 2 * seen.mean_power > kSlowRippleOverNoise * noise + least / 2 &&
            beat > kLeastBeatShare * ripple.variance)
            return true;
    }
    return false;
}

bool leaves_more_than_noise(const Packet& packet, const ChannelStreams& streams)
{
    using namespace cancelling;
    const float signal = packet.measurement.amplitude * packet.measurement.amplitude;
    const auto noise = static_cast<float>(streams.noise_floor() * symbol_rate(packet.phy) / kChannelRate);
    return !(packet.delay_spread_ns > kEchoesNs) || !streams.knows_noise() ||
           signal / packet.measurement.snr > kResidualOverNoise * noise + kModelError * signal;
}

bool may_be_remains(const Arrival& arrival, const Arrivals& all, const Bits* decoded)
{
    return any(all, [&](const Arrival& host) {
        if (!host.is(PacketState::subtracted) || !host.overlaps(arrival) ||
            symbol_rate(host.sighting.phy) != symbol_rate(arrival.sighting.phy))
            return false;
        const auto offset =
            std::llround((arrival.start() - host.start()) / host.sighting.samples_per_symbol());
        if (decoded)
            return least_difference(*decoded, host.symbols, offset) == 0;
        return least_difference(sync_word(arrival.sighting.phy, arrival.link.access_address).symbols,
                                host.symbols, offset) <= cancelling::kRemainsDiffer;
    });
}

} // namespace gr::deeptrellis::ble

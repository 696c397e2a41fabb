// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/channel_scanner.h"

#include "core/ble/burst_decoder.h"
#include "core/ble/busy_air.h"
#include "core/ble/echo_sync.h"
#include "core/ble/links.h"
#include "core/ble/onsets.h"

namespace gr::deeptrellis::ble {
namespace {

// All in channel samples.
constexpr int kStride = BusyAir::kStride;
constexpr int kBeforeAddress = 320 + 48, kOpening = 2400, kUncodedOpening = 384;
// The coded detector reports an address about four frames after it began.
constexpr int kFrame = 2 * CodedDetector::kFrame, kCodedDelay = (CodedDetector::kFrames - 1) * kFrame;
constexpr int kLookAhead = kOpening - kCodedDelay + kFrame;
// A rise in power is looked into once the detectors have had their turn at it.
constexpr int kOnsetStrides = 2;
static_assert(ChannelScanner::kLookBack >= kOnsetStrides * kStride + kOnsetReach);
constexpr int kWhiteBefore = 64, kWhiteAfter = 192;
// Echoes let one packet be sighted several times, some microseconds apart.
constexpr int kSamePacket = 28;
// With one of LE Coded's lines faded, a carrier 250 kHz off fits up to this SNR.
constexpr float kPoorFit = 3;

} // namespace

ChannelScanner::ChannelScanner(const ChannelPlan& plan, double samp_rate, Defences defences)
    : plan_(plan), samp_rate_(samp_rate), defences_(defences)
{
}

void ChannelScanner::scan(const std::vector<Link>& links, Effort effort)
{
    effort_ = effort;
    if (const int64_t skipped = (streams_.wide().end() - kLookAhead - position_) / kStride;
        !effort.listen && skipped > 0)
        restart(position_ + skipped * kStride);
    streams_.update(plan_.coded && effort.listen);
    for (; effort.listen && position_ + kStride + kLookAhead <= streams_.ready(); position_ += kStride) {
        const bool is_busy =
            !streams_.is_white(position_ - kWhiteBefore, kWhiteBefore + kStride + kWhiteAfter) &&
            !is_filled_by_a_packet(position_, position_ + kStride) &&
            !streams_.holds_only_neighbours(position_ - kWhiteBefore, kWhiteBefore + kStride + kWhiteAfter);
        busy_ = busy_ << 1 | is_busy;
        if (is_busy && effort.extra_passes)
            busy_strides.insert(busy_strides.end(), {position_ / kStride * kStride,
                                                     (position_ + kStride - 1) / kStride * kStride});
        if (is_busy)
            scan_uncoded(links);
        if (plan_.coded)
            scan_coded(links);
        if (busy_ >> kOnsetStrides & 1 && defences_.echoes && effort.extra_passes)
            scan_onsets(links);
    }
}

void ChannelScanner::rewind(double from, double until)
{
    for (Arrival& arrival : arrivals) {
        if (!arrival.done && arrival.end > from && arrival.start() < until) {
            arrival.stale = true;
            arrival.failed = false;
        }
    }
    const auto target = static_cast<int64_t>(std::max(from, earliest_));
    restart(std::min(position_, origin_ + std::max<int64_t>(target - origin_, 0) / kStride * kStride));
}

void ChannelScanner::start_afresh(int64_t index)
{
    streams_.wide().restart(index - ChannelStreams::kHistory, index);
    arrivals.clear();
    earliest_ = index;
    restart(origin_ = index);
}

void ChannelScanner::restart(int64_t position)
{
    streams_.restart(position_ = began_ = position);
    busy_ = 0;
    coded_ = coded_under_interferer_ = CodedDetector();
}

void ChannelScanner::forget_before(double index)
{
    earliest_ = std::max(earliest_, index);
    arrivals.remove_if([&](const Arrival& arrival) { return arrival.done && arrival.likeliest_end < index; });
    busy_strides.erase(std::remove_if(busy_strides.begin(), busy_strides.end(),
                                      [&](int64_t start) { return start + kStride <= position_; }),
                       busy_strides.end());
    // A rewind begins at a whole stride, and its filters read a little before that.
    streams_.forget_before(position_ - kLookBack, static_cast<int64_t>(earliest_) - kStride - kBeforeAddress);
}

void ChannelScanner::scan_uncoded(const std::vector<Link>& links)
{
    constexpr int kBefore = UncodedDetector::kBefore, kMargins = kBefore + UncodedDetector::kAfter;
    const auto search = [&](UncodedDetector& detector, Samples samples, int decimation) {
        detector.load(samples);
        for (const Link& link : links) {
            sightings_.clear();
            detector.search(link.access_address, sightings_);
            for (Sighting sighting : sightings_) {
                sighting.position = position_ + decimation * sighting.position;
                confirm(sighting, link);
            }
        }
    };
    if (plan_.le1m)
        search(le1m_, streams_.narrow().at(position_ / 2 - kBefore, kStride / 2 + kMargins), 2);
    if (plan_.le2m && effort_.le2m)
        search(le2m_, streams_.for_2m(position_ - kBefore, kStride + kMargins), 1);
}

void ChannelScanner::scan_coded(const std::vector<Link>& links)
{
    const auto search = [&](CodedDetector& detector, const dsp::Tape& stream, int64_t frame, bool look) {
        if (!detector.advance(stream, frame / 2, look))
            return;
        for (const Link& link : links) {
            if (auto sighting = detector.search(link.access_address)) {
                sighting->position *= 2;
                confirm(*sighting, link);
            }
        }
    };
    const bool is_open = !is_filled_by_a_packet(position_ - kCodedDelay, position_ + kFrame);
    for (int64_t frame = position_; frame < position_ + kStride; frame += kFrame) {
        search(coded_, streams_.narrow(), frame, is_open);
        // An interferer that covers an address has covered the frame before, where the address ends.
        if (streams_.is_cancelled(frame) || streams_.is_cancelled(frame - kFrame))
            search(coded_under_interferer_, streams_.cancelled(), frame, true);
        else
            coded_under_interferer_.skip();
    }
}

void ChannelScanner::scan_onsets(const std::vector<Link>& links)
{
    constexpr int kNear = 64;
    for (const int64_t onset :
         find_onsets(streams_.narrow(), position_ - int64_t{kOnsetStrides} * kStride, kStride)) {
        // Silence was put before the place where the search began.
        if (onset < began_ + kOnsetReach)
            continue;
        const auto is_found = [&] {
            return std::any_of(arrivals.begin(), arrivals.end(), [&](const Arrival& arrival) {
                return std::abs(arrival.start() - onset) < kNear && !arrival.stale &&
                       (!arrival.tentative || (is_coded(arrival.sighting.phy) && arrival.snr > kPoorFit));
            });
        };
        for (const auto& [phy, wanted] : {std::pair(Phy::s8, plan_.coded), std::pair(Phy::le1m, plan_.le1m),
                                          std::pair(Phy::le2m, plan_.le2m && effort_.le2m)}) {
            if (!wanted || is_found())
                continue;
            for (Sighting guess : guess_sightings(streams_.narrow(), onset, phy)) {
                for (const Link& link : links) {
                    guess.access_address = link.access_address;
                    if (!is_found() && may_have_echoes(guess))
                        confirm(guess, link);
                }
            }
        }
    }
}

void ChannelScanner::confirm(Sighting sighting, const Link& link)
{
    sighting.samp_rate = samp_rate_;
    if (sighting.packet_start() < earliest_)
        return;
    Arrival* earlier = nullptr;
    for (Arrival& seen : arrivals) {
        if (seen.link.access_address != link.access_address || !seen.subtracted.empty() ||
            known_symbols(seen.sighting.phy) != known_symbols(sighting.phy) ||
            std::abs(seen.sighting.position - sighting.position) > kSamePacket)
            continue;
        if (seen.done || !(seen.stale || seen.tentative))
            return;
        earlier = &seen;
    }

    const int64_t from = static_cast<int64_t>(sighting.position) - kBeforeAddress;
    const Samples samples =
        streams_.wide().at(from, kBeforeAddress + (is_coded(sighting.phy) ? kOpening : kUncodedOpening));
    Sighting local = sighting;
    local.position -= from;
    const Reception reception(samples, local, true, defences_);
    const bool one_path = reception.sync().confirmed;
    // Cancelling a packet with echoes leaves a faint likeness of it.
    constexpr float kMuchBetter = 8;
    if (earlier && !earlier->stale && reception.is_cancelled() &&
        earlier->snr > kMuchBetter * reception.sync().snr())
        return;
    if (one_path && !reception.is_cancelled() && is_data_of_another(sighting, reception.sync()))
        return;

    std::vector<Sync> with_echoes;
    if (one_path && !reception.is_cancelled() && is_over_the_noise(sighting, reception.sync())) {
        with_echoes = echo_syncs(reception.samples(), local, reception.sync());
    } else if (!one_path) {
        // Other packets' data get past this now and then. A packet that could not would not decode.
        // Any LE Coded packet fits by half, which will do only if the detector has matched the address.
        const float most_misfit = !is_coded(sighting.phy) ? 0.24F : sighting.score > 0 ? 0.75F : 0.45F;
        const bool is_open = !earlier || earlier->stale ||
                             (sighting.score == 0 && is_coded(sighting.phy) && earlier->snr <= kPoorFit);
        const auto sync = is_open && may_have_echoes(sighting)
                              ? search_for_echoes(reception.samples(), local, most_misfit)
                              : std::nullopt;
        if (!sync || (earlier && !earlier->stale && sync->snr() <= earlier->snr))
            return;
        with_echoes.push_back(*sync);
        // The sighting may be some symbols off, and the fit knows better.
        if (sighting.score == 0) {
            local.position = main_path_address(*sync, sighting);
            local.carrier_hz = sighting.carrier_hz =
                sync->steady.carrier.frequency / (2 * kPi) * symbol_rate(sighting.phy);
            sighting.position = from + local.position;
        }
    }

    const Sync& sync = with_echoes.empty() ? reception.sync() : with_echoes.front();
    const PacketSearch header(reception.samples(), local, sync, sync.likeliest, plan_.whitening);
    sighting.phy = header.phy();
    const auto end_of = [&](const PacketSearch& search, int bytes) {
        return sighting.packet_start() + packet_symbols(search.phy(), bytes) * sighting.samples_per_symbol();
    };
    Arrival arrival{sighting,
                    link,
                    end_of(header, header.longest_payload()),
                    end_of(header, header.opening()[1]),
                    sync.steady.amplitude,
                    sync.snr(),
                    may_announce_link(header.opening(), link.kind),
                    !one_path,
                    reception.is_cancelled()};
    if (one_path && !with_echoes.empty()) {
        // What looked like echoes may be an interferer, and the decoder will try both.
        const Sync& plain = reception.sync();
        const PacketSearch other(reception.samples(), local, plain, plain.likeliest, plan_.whitening);
        arrival.end = std::max(arrival.end, end_of(other, other.longest_payload()));
    }
    if (arrival.start() < earliest_)
        return;
    if (!earlier) {
        arrivals.push_back(arrival);
        return;
    }
    arrival.attempts = earlier->attempts;
    arrival.tentative &= earlier->tentative;
    *earlier = arrival;
}

bool ChannelScanner::may_have_echoes(const Sighting& sighting) const
{
    // Noise alone seldom scores this much, and a clean packet of another link has a constant envelope.
    constexpr float kLeastCodedScore = 0.3F, kConstantEnvelope = 0.975F, kOverTheNoise = 2.5F;
    if (!defences_.echoes || !effort_.extra_passes)
        return false;
    if (sighting.score > 0)
        return sighting.score > kLeastCodedScore;
    const auto at = static_cast<int64_t>(sighting.position);
    const dsp::Envelope address = dsp::envelope(sighting.phy != Phy::le2m ? streams_.narrow().at(at / 2, 64)
                                                                          : streams_.wide().at(at, 64));
    const float noise = streams_.noise_floor() / (sighting.phy != Phy::le2m ? 3 : 1);
    const auto hosts_it = [&](const Arrival& host) {
        return host.is_clean() && sighting.position > host.sighting.position + kSamePacket &&
               sighting.position < host.likeliest_end && address.mean_power < 2 * host.power_with_noise();
    };
    return address.flatness() < kConstantEnvelope &&
           (address.mean_power > kOverTheNoise * noise || !streams_.knows_noise()) &&
           std::none_of(arrivals.begin(), arrivals.end(), hosts_it);
}

bool ChannelScanner::is_over_the_noise(const Sighting& sighting, const Sync& sync) const
{
    // The floor reads a little low, and the short uncoded address gives a rough estimate.
    const float margin = is_coded(sighting.phy) ? 1.5F : 2.2F;
    const float noise = streams_.noise_floor() * static_cast<float>(2 / sighting.samples_per_symbol());
    constexpr float kHarmless = 0.06F; // of the signal
    return defences_.echoes && effort_.extra_passes && sync.snr() < 2 / kHarmless &&
           (sync.steady.noise > margin * noise || !streams_.knows_noise());
}

bool ChannelScanner::is_filled_by_a_packet(int64_t from, int64_t until) const
{
    // While a clean packet goes on at its own power, any other is too far beneath it to be found without
    // cancelling.
    constexpr float kSamePower = 1.35F;
    return std::any_of(arrivals.begin(), arrivals.end(), [&](const Arrival& host) {
        if (!host.is_clean() || host.sighting.position > from || host.likeliest_end < until)
            return false;
        for (int64_t at = from; at < until; at += kFrame) {
            const float ratio =
                dsp::envelope(streams_.wide().at(at, kFrame)).mean_power / host.power_with_noise();
            if (ratio > kSamePower || ratio < 1 / kSamePower)
                return false;
        }
        return true;
    });
}

bool ChannelScanner::is_data_of_another(const Sighting& sighting, const Sync& sync) const
{
    // Now and then a payload comes close to an address. It then fits worse than the clean packet that holds
    // it, with no rise in power; a second transmitter would add its own.
    constexpr float kWorse = 0.7F, kStronger = 1.1F, kTwoTransmitters = 1.5F;
    const auto at = static_cast<int64_t>(sighting.position);
    const float here = dsp::envelope(streams_.wide().at(at, kUncodedOpening / 3)).mean_power;
    return std::any_of(arrivals.begin(), arrivals.end(), [&](const Arrival& host) {
        const float alone = host.power_with_noise();
        return host.is_clean() && sighting.position > host.sighting.position &&
               sighting.position < host.likeliest_end && sync.snr() < kWorse * host.snr &&
               sync.steady.amplitude < kStronger * host.amplitude && here < kTwoTransmitters * alone &&
               here > alone / kTwoTransmitters / 2;
    });
}

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/detect/scanner.h"

#include "core/ble/detect/busy_air.h"

#include "core/ble/detect/onsets.h"

namespace gr::deeptrellis::ble {
namespace {

// All in channel samples.
constexpr int kStride = BusyAir::kStride;

// The coded detector reports an address about four frames after it began.
constexpr int kFrame = 2 * CodedDetector::kFrame, kCodedDelay = (CodedDetector::kFrames - 1) * kFrame;
constexpr int kLookAhead = Confirmer::kAfter - kCodedDelay + kFrame;
// A rise in power is looked into once the detectors have had their turn at it.
constexpr int kOnsetStrides = 2;
static_assert(ChannelScanner::kLookBack >= kOnsetStrides * kStride + kOnsetReach);
// A packet whose address begins in a stride shows by then.
constexpr int kSurveyedAfter = 256;

} // namespace

ChannelScanner::ChannelScanner(const ChannelPlan& plan, double samp_rate)
    : plan_(plan), samp_rate_(samp_rate), streams_(plan.low_hz, plan.high_hz)
{
}

void ChannelScanner::scan(const LinkSet& links, band::Effort effort, float phase_noise)
{
    const bool listen = effort.has(band::Effort::listening);
    effort_ = effort;
    phase_noise_ = phase_noise;
    if (const int64_t skipped = (streams_.wide().end() - kLookAhead - position_) / kStride;
        !listen && skipped > 0)
        restart(position_ + skipped * kStride);
    streams_.update(plan_.coded && listen);
    earn_until(streams_.ready());
    for (; listen && position_ + kStride + kLookAhead <= streams_.ready(); position_ += kStride) {

        // Where a wide signal starts or stops, a short packet may share its frames.
        const band::AirKinds air = streams_.air(position_, position_ + kStride + kSurveyedAfter);
        const bool is_busy = !air.is_only(band::Air::noise) && !air.is_only(band::Air::wide) &&
                             !confirmer().is_filled_by_a_packet(position_, position_ + kStride);
        const bool is_narrow = is_busy && air.has(band::Air::narrow);
        narrow_ = narrow_ << 1 | is_narrow;
        if (is_narrow && effort.has(band::Effort::busy_air))
            busy_strides.insert(busy_strides.end(), {position_ / kStride * kStride,
                                                     (position_ + kStride - 1) / kStride * kStride});
        if (is_busy)
            scan_uncoded(links);
        if (plan_.coded)
            scan_coded(links);
        if (narrow_ >> kOnsetStrides & 1 && effort.has(band::Effort::echoes))
            scan_onsets(links);
    }
}

/// The time for which a channel rests counts too, and going back over a stretch does not.
void ChannelScanner::earn_until(int64_t index)
{
    const auto seconds = static_cast<float>(std::max<int64_t>(index - earned_until_, 0) / kChannelRate);
    earned_until_ = std::max(earned_until_, index);
    echo_searches_.pass_time(seconds);
    for (auto entry = trust_.begin(); entry != trust_.end();) {
        entry->second.pass_time(seconds);
        entry = entry->second.share_left() == 1 ? trust_.erase(entry) : std::next(entry);
    }
}

void ChannelScanner::rewind(double from, double until)
{
    for (Arrival& arrival : arrivals)
        if (arrival.end > from && arrival.start() < until)
            arrival.on(PacketEvent::samples_changed);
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
    narrow_ = 0;
    coded_ = coded_under_interferer_ = CodedDetector();
}

void ChannelScanner::forget_before(double index)
{
    earliest_ = std::max(earliest_, index);
    arrivals.remove_if(
        [&](const Arrival& arrival) { return !arrival.is_open() && arrival.likeliest_end < index; });
    busy_strides.erase(std::remove_if(busy_strides.begin(), busy_strides.end(),
                                      [&](int64_t start) { return start + kStride <= position_; }),
                       busy_strides.end());
    // A rewind begins at a whole stride, and looks back from there.
    streams_.forget_before(position_ - kLookBack, static_cast<int64_t>(earliest_) - kStride - kLookBack);
}

void ChannelScanner::scan_uncoded(const LinkSet& links)
{
    constexpr int kBefore = UncodedDetector::kBefore, kMargins = kBefore + UncodedDetector::kAfter;
    const uint32_t rises = links.all().size() > 1 ? after_rises(streams_.narrow(), position_, kStride) : 0;
    const auto search = [&](UncodedDetector& detector, Samples samples, int decimation) {
        detector.load(samples);
        const auto confirm_all = [&](const Link& link) {
            for (Sighting sighting : sightings_) {
                sighting.position = position_ + decimation * sighting.position;
                confirm(sighting, link);
            }
            sightings_.clear();
        };
        detector.search(links.all().front().access_address, 0, kStride / decimation, sightings_);
        confirm_all(links.all().front());
        if (rises == 0)
            return;
        const int from = __builtin_ctz(rises) * kRiseBlock / decimation,
                  until = (32 - __builtin_clz(rises)) * kRiseBlock / decimation;
        for (auto link = links.correlated().begin() + 1; link != links.correlated().end(); ++link) {
            detector.search(link->access_address, from, until, sightings_);
            confirm_all(*link);
        }
        if (!links.needs_look_up())
            return;
        for (const auto [position, read] : detector.read_addresses(from, until)) {
            if (const Link* link = links.look_up(read, finding::kMostLookUpErrors.uncoded)) {
                detector.search_near(position, link->access_address, sightings_);
                confirm_all(*link);
            }
        }
    };
    if (plan_.le1m)
        search(le1m_, streams_.narrow().at(position_ / 2 - kBefore, kStride / 2 + kMargins), 2);
    if (plan_.le2m && effort_.has(band::Effort::double_rate))
        search(le2m_, streams_.for_2m(position_ - kBefore, kStride + kMargins), 1);
}

void ChannelScanner::scan_coded(const LinkSet& links)
{
    const auto search = [&](CodedDetector& detector, const dsp::Tape& stream, int64_t frame, bool look) {
        if (!detector.advance(stream, frame / 2, look))
            return;
        const auto try_link = [&](const Link& link) {
            if (auto sighting = detector.search(link.access_address)) {
                sighting->position *= 2;
                confirm(*sighting, link);
            }
        };
        for (const Link& link : links.correlated())
            try_link(link);
        for (const uint32_t read :
             links.needs_look_up() ? detector.read_addresses() : std::vector<uint32_t>())
            if (const Link* link = links.look_up(read, finding::kMostLookUpErrors.coded))
                try_link(*link);
    };
    // LE Coded's preamble may itself have passed for an uncoded address.
    const bool is_open =
        !confirmer().is_filled_by_a_packet(position_ - kCodedDelay - 2 * kFrame, position_ + kFrame);
    for (int64_t frame = position_; frame < position_ + kStride; frame += kFrame) {
        search(coded_, streams_.narrow(), frame, is_open);
        // An interferer that covers an address has covered the frame before, where the address ends.
        if (streams_.is_cancelled(frame) || streams_.is_cancelled(frame - kFrame))
            search(coded_under_interferer_, streams_.cancelled(), frame, true);
        else
            coded_under_interferer_.skip();
    }
}

void ChannelScanner::scan_onsets(const LinkSet& links)
{
    constexpr int kNear = 64;
    for (const int64_t onset :
         find_onsets(streams_.narrow(), position_ - int64_t{kOnsetStrides} * kStride, kStride)) {
        // Silence was put before the place where the search began.
        if (onset < began_ + kOnsetReach)
            continue;
        const auto is_found = [&] {
            return any(arrivals, [&](const Arrival& arrival) {
                return std::abs(arrival.start() - onset) < kNear && !arrival.is(PacketState::stale) &&
                       (!arrival.is_tentative() ||
                        (is_coded(arrival.sighting.phy) && !arrival.may_have_wrong_carrier()));
            });
        };
        for (const auto& [phy, wanted] :
             {std::pair(Phy::s8, plan_.coded), std::pair(Phy::le1m, plan_.le1m),
              std::pair(Phy::le2m, plan_.le2m && effort_.has(band::Effort::double_rate))}) {
            if (!wanted || is_found())
                continue;
            for (Sighting guess : guess_sightings(streams_.narrow(), onset, phy)) {
                for (const Link& link : links.correlated()) {
                    guess.access_address = link.access_address;
                    if (!is_found() && confirmer().may_have_echoes(guess))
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
    if (link.access_address == plan_.air.link.access_address)
        return void(confirmer().confirm(sighting, link));
    const auto trust = trust_.find(link.access_address);
    const bool is_doubted = trust != trust_.end() && !trust->second.has_any();
    constexpr band::Allowance::Terms kTerms{finding::kPacketsPerSecond, finding::kPacketsPerGoodCrc,
                                            finding::kMostPacketsSaved};
    if (!(is_doubted && is_buried(sighting)) && confirmer(is_doubted).confirm(sighting, link))
        trust_.try_emplace(link.access_address, kTerms).first->second.spend();
}

bool ChannelScanner::is_on_trial(uint32_t access_address) const
{
    const auto trust = trust_.find(access_address);
    return trust != trust_.end() && trust->second.share_left() < 0.5F;
}

void ChannelScanner::vouch(uint32_t access_address)
{
    if (const auto trust = trust_.find(access_address); trust != trust_.end())
        trust->second.reward();
}

bool ChannelScanner::is_buried(const Sighting& sighting) const
{
    // A transmitter's carrier may come on 40 microseconds before its preamble.
    constexpr int kWindow = 128, kEarly = 160;
    const auto power_at = [&](double at) {
        return dsp::envelope(streams_.wide().at(static_cast<int64_t>(at), kWindow)).mean_power;
    };
    const float before = power_at(sighting.packet_start() - kEarly - kWindow);
    return before > finding::kPowerBefore * power_at(sighting.position) &&
           before > finding::kSignalBefore * streams_.noise_floor();
}

} // namespace gr::deeptrellis::ble

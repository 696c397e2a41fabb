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
constexpr int kWhiteBefore = 64, kWhiteAfter = 192;

} // namespace

ChannelScanner::ChannelScanner(const ChannelPlan& plan, double samp_rate) : plan_(plan), samp_rate_(samp_rate)
{
}

void ChannelScanner::scan(const std::vector<Link>& links, band::Effort effort)
{
    const bool listen = effort.has(band::Effort::listening);
    effort_ = effort;
    if (const int64_t skipped = (streams_.wide().end() - kLookAhead - position_) / kStride;
        !listen && skipped > 0)
        restart(position_ + skipped * kStride);
    streams_.update(plan_.coded && listen);
    for (; listen && position_ + kStride + kLookAhead <= streams_.ready(); position_ += kStride) {
        const bool is_busy =
            !streams_.is_white(position_ - kWhiteBefore, kWhiteBefore + kStride + kWhiteAfter) &&
            !confirmer().is_filled_by_a_packet(position_, position_ + kStride) &&
            !streams_.holds_only_neighbours(position_ - kWhiteBefore, kWhiteBefore + kStride + kWhiteAfter);
        busy_ = busy_ << 1 | is_busy;
        if (is_busy && effort.has(band::Effort::busy_air))
            busy_strides.insert(busy_strides.end(), {position_ / kStride * kStride,
                                                     (position_ + kStride - 1) / kStride * kStride});
        if (is_busy)
            scan_uncoded(links);
        if (plan_.coded)
            scan_coded(links);
        if (busy_ >> kOnsetStrides & 1 && effort.has(band::Effort::echoes))
            scan_onsets(links);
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
    busy_ = 0;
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
    // A rewind begins at a whole stride, and its filters read a little before that.
    streams_.forget_before(position_ - kLookBack,
                           static_cast<int64_t>(earliest_) - kStride - Confirmer::kBefore);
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
    if (plan_.le2m && effort_.has(band::Effort::double_rate))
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
    const bool is_open = !confirmer().is_filled_by_a_packet(position_ - kCodedDelay, position_ + kFrame);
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
            return any(arrivals, [&](const Arrival& arrival) {
                return std::abs(arrival.start() - onset) < kNear && !arrival.is(PacketState::stale) &&
                       (!arrival.is_tentative() ||
                        (is_coded(arrival.sighting.phy) && arrival.snr > finding::kPoorFit));
            });
        };
        for (const auto& [phy, wanted] :
             {std::pair(Phy::s8, plan_.coded), std::pair(Phy::le1m, plan_.le1m),
              std::pair(Phy::le2m, plan_.le2m && effort_.has(band::Effort::double_rate))}) {
            if (!wanted || is_found())
                continue;
            for (Sighting guess : guess_sightings(streams_.narrow(), onset, phy)) {
                for (const Link& link : links) {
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
    confirmer().confirm(sighting, link);
}

} // namespace gr::deeptrellis::ble

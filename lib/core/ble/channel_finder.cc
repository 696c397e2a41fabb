#include "core/ble/channel_finder.h"

#include "core/ble/burst_decoder.h"
#include "core/ble/links.h"

namespace gr::deeptrellis::ble {
namespace {

// All in channel samples.
constexpr int kStride = 1024;
constexpr int kMargin = 48; // around a burst, for filters and clock error
constexpr int kBeforeAddress = 320 + kMargin, kOpening = 2400, kUncodedOpening = 384;
// The coded detector reports an address about four frames after it began.
constexpr int kFrame = 2 * CodedDetector::kFrame, kCodedDelay = (CodedDetector::kFrames - 1) * kFrame;
constexpr int kLookAhead = kOpening - kCodedDelay + kFrame, kLookBack = kCodedDelay + kBeforeAddress;
constexpr int kWhiteBefore = 64, kWhiteAfter = 192;
constexpr int kSamePacket = 12;

} // namespace

ChannelFinder::ChannelFinder(const ChannelPlan& plan, double samp_rate, bool follow_links)
    : plan_(plan), samp_rate_(samp_rate), follow_links_(follow_links)
{
}

double ChannelFinder::horizon() const
{
    double earliest = position_ - kLookBack;
    for (const Pending& pending : pending_)
        earliest = std::min(earliest, pending.sighting.packet_start());
    return earliest;
}

void ChannelFinder::scan(const std::vector<Link>& links, std::optional<int64_t> end)
{
    streams_.update(plan_.coded);
    for (; position_ + kStride + kLookAhead <= streams_.ready(); position_ += kStride) {
        const auto stale = [&](const Sighting& seen) { return seen.position < position_ - kLookBack; };
        recent_.erase(std::remove_if(recent_.begin(), recent_.end(), stale), recent_.end());
        const auto over = [&](const Pending& packet) { return packet.likeliest_end < position_ - kLookBack; };
        on_air_.erase(std::remove_if(on_air_.begin(), on_air_.end(), over), on_air_.end());
        if (!effort_.listen)
            continue;
        if (!streams_.is_white(position_ - kWhiteBefore, kWhiteBefore + kStride + kWhiteAfter) &&
            !is_filled_by_a_packet(position_, position_ + kStride))
            scan_uncoded(links);
        if (plan_.coded)
            scan_coded(links);
    }

    const auto cut_if_complete = [&](const Pending& pending) {
        const auto wanted = static_cast<int64_t>(pending.end) + kMargin,
                   until = std::min(wanted, end.value_or(wanted));
        if (until <= streams_.ready())
            cut_out(pending, until);
        return until <= streams_.ready();
    };
    pending_.erase(std::remove_if(pending_.begin(), pending_.end(), cut_if_complete), pending_.end());
    streams_.forget_before(position_ - kLookBack, static_cast<int64_t>(horizon()) - 2 * kMargin);
}

void ChannelFinder::scan_uncoded(const std::vector<Link>& links)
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

void ChannelFinder::scan_coded(const std::vector<Link>& links)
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

void ChannelFinder::confirm(Sighting sighting, const Link& link)
{
    for (const Sighting& seen : recent_)
        if (seen.access_address == link.access_address && seen.phy == sighting.phy &&
            std::abs(seen.position - sighting.position) < kSamePacket)
            return;

    sighting.samp_rate = samp_rate_;
    const int64_t from = static_cast<int64_t>(sighting.position) - kBeforeAddress;
    const Samples samples =
        streams_.wide().at(from, kBeforeAddress + (is_coded(sighting.phy) ? kOpening : kUncodedOpening));
    Sighting local = sighting;
    local.position -= from;
    const Reception reception(samples, local, true);
    const Sync& sync = reception.sync();
    if (!sync.confirmed || (!reception.is_cancelled() && is_data_of_another(sighting, sync)))
        return;
    recent_.push_back(sighting);

    const PacketSearch header(reception.samples(), local, sync, sync.likeliest, plan_.whitening);
    sighting.phy = header.phy();
    const auto end_of = [&](int bytes) {
        return sighting.packet_start() + packet_symbols(sighting.phy, bytes) * sighting.samples_per_symbol();
    };
    pending_.push_back(
        {sighting, link, end_of(header.longest_payload()), end_of(header.opening()[1]), sync.steady.amplitude,
         sync.snr(),
         follow_links_ && link.kind == Link::Kind::advertising && may_announce_link(header.opening())});
    on_air_.push_back(pending_.back());
}

bool ChannelFinder::is_filled_by_a_packet(int64_t from, int64_t until) const
{
    // While a clean packet goes on at its own power, any other is too far beneath it to be found without
    // cancelling.
    constexpr float kSamePower = 1.35F;
    return std::any_of(on_air_.begin(), on_air_.end(), [&](const Pending& host) {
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

bool ChannelFinder::is_data_of_another(const Sighting& sighting, const Sync& sync) const
{
    // Now and then a payload comes close to an address. It then fits worse than the clean packet that holds
    // it, with no rise in power; a second transmitter would add its own.
    constexpr float kWorse = 0.7F, kStronger = 1.1F, kTwoTransmitters = 1.5F;
    const auto at = static_cast<int64_t>(sighting.position);
    const float here = dsp::envelope(streams_.wide().at(at, kUncodedOpening / 3)).mean_power;
    return std::any_of(on_air_.begin(), on_air_.end(), [&](const Pending& host) {
        const float alone = host.power_with_noise();
        return host.is_clean() && sighting.position > host.sighting.position &&
               sighting.position < host.likeliest_end && sync.snr() < kWorse * host.snr &&
               sync.steady.amplitude < kStronger * host.amplitude && here < kTwoTransmitters * alone &&
               here > alone / kTwoTransmitters / 2;
    });
}

void ChannelFinder::cut_out(const Pending& pending, int64_t end)
{
    const double start = pending.sighting.packet_start();
    const int64_t from = static_cast<int64_t>(std::floor(start)) - kMargin;
    if (end <= pending.sighting.position)
        return;
    Burst burst{pending.sighting, pending.link.crc_init, plan_.whitening, {}};
    burst.sighting.position -= from;
    const Samples samples = streams_.wide().at(from, end - from);
    burst.samples.re.assign(samples.re, samples.re + samples.size);
    burst.samples.im.assign(samples.im, samples.im + samples.size);

    // The first packet of a link comes too soon to wait for the decoder block, and waiting would make the
    // results depend on the scheduler. So these few packets are decoded twice.
    if (pending.may_announce) {
        const Packet packet = decode(burst, kDefaultListSize).packet;
        if (const auto link = announced_link(packet.pdu); link && packet.crc_ok)
            announced.push_back(*link);
    }
    finds.push_back({std::move(burst), pending.link.kind, plan_.index, start, pending.amplitude});
}

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/diversity.h"

#include "core/ble/decode/ladder.h"
#include "core/dsp/kernels.h"

#include <utility>

namespace gr::deeptrellis::ble {
namespace {

// In channel samples.
constexpr double kTwinsApart = 32; // echoes let finders disagree by some microseconds
constexpr int64_t kQuietToFlush =
    1792;                           // the beam then stops looking ahead, so that the channel can rest soon
constexpr int64_t kMeasured = 4096; // of a packet, for its antennas' gains: fading changes them later
constexpr double kWakingGrid = 128; // a finder's decimated streams must start on a whole sample

constexpr int kTwinListSize = 8;

// Where signals overlap, the beam moves between them, and these passes fail on it.
constexpr uint32_t kLeftToPlain = band::Effort::collisions | band::Effort::ring;

bool are_twins(const Find& one, const Find& other)
{
    const Burst &ours = *one.burst(), &theirs = *other.burst();
    return std::abs(one.start - other.start) < kTwinsApart && one.channel == other.channel &&
           ours.sighting.access_address == theirs.sighting.access_address &&
           known_symbols(ours.sighting.phy) == known_symbols(theirs.sighting.phy) &&
           !(ours.decoded && theirs.decoded && ours.decoded->pdu != theirs.decoded->pdu);
}

/// The first that decodes, from the best SNR down; or else the best, for the later stages to try.
Find best_of(std::vector<Find> twins)
{
    std::stable_sort(twins.begin(), twins.end(), [](const Find& one, const Find& other) {
        return std::pair(one.burst()->decoded.has_value(), one.burst()->snr) >
               std::pair(other.burst()->decoded.has_value(), other.burst()->snr);
    });
    for (Find& find : twins) {
        auto& burst = std::get<Burst>(find.content);
        if (twins.size() > 1 && !burst.decoded && !find.may_announce)
            if (Packet packet = decode(burst, kTwinListSize).packet; packet.crc_ok)
                burst.decoded = std::move(packet);
        if (burst.decoded)
            return std::move(find);
    }
    return std::move(twins.front());
}

} // namespace

Diversity::Diversity(const ChannelPlan& plan, double samp_rate, bool follow_links)
    : plan_(plan), samp_rate_(samp_rate), follow_links_(follow_links),
      combiner_(kChannelRate / symbol_rate(Phy::le1m), true),
      null_{band::Effort().without(band::Effort::kDearPasses)}, plain_{band::Effort()}
{
    plan_.air.level = 0; // The network searches the beam alone.
}

bool Diversity::take(const band::Channelizer& first, const band::Channelizer& second, size_t index,
                     ChannelFinder& finder)
{
    const int64_t start = first.chunk_start();
    int64_t first_frame = 0;
    effort_ = finder.effort();
    if (first.frames() > 0) {
        occupancy_.watch(first, second, index);
        const bool is_wanted = finder.is_listening() && occupancy_.quiet_since() > start;
        const bool is_done = finder.can_rest(occupancy_.quiet_since()) && !null_.is_awake && !plain_.is_awake;
        if (!is_wanted && (is_resting_ || is_done)) {
            taken_ = start + static_cast<int64_t>(first.frames()) * first.frame_size();
            finder.rest_at(start, taken_);
            is_resting_ = true;
            return false;
        }
    }
    if (std::exchange(is_resting_, false)) {
        first_frame = occupancy_.first_frame();
        examined_ = start + first_frame * first.frame_size();
        horizon_ = static_cast<double>(examined_);
        combiner_.restart(examined_);
        finder.wake_at(examined_);
    }
    first.extract(index, combiner_.pair().input(0), first_frame);
    second.extract(index, combiner_.pair().input(1), first_frame);
    taken_ = combiner_.pair().input(0).end();
    combiner_.update();
    if (first.frames() > 0 && occupancy_.quiet_since() + kQuietToFlush <= taken_)
        combiner_.flush();
    combiner_.render(finder.input());
    if (effort_.has(band::Effort::listening | band::Effort::collisions))
        feed_helpers();
    else
        null_.is_awake = plain_.is_awake = false;
    if (plain_.is_awake)
        finder.set_effort(effort_.without(kLeftToPlain));
    return true;
}

/// It starts from the earliest packet that may still be found, which can be long before the overlap.
void Diversity::wake(Helper& helper, const band::Beam& beam)
{
    if (std::exchange(helper.is_awake, true))
        return;
    helper.beam = beam;
    if (!helper.finder)
        helper.finder.emplace(plan_, samp_rate_, follow_links_);
    helper.finder->wake_at(static_cast<int64_t>(horizon_));
}

/// Two signals beat slowly. Noise makes the power ripple fast, and so does clipping, which also flattens the
/// beat. So the better antenna is the one with the slower ripple, of those that hold a signal.
/// Where that is close, the SNR decides.
void Diversity::compare_antennas(const band::Combiner::Segment& segment)
{
    constexpr double kCellsAveraged = 48, kUnsureShare = 0.1, kPerOctave = 0.03, kMostForSnr = 0.15;
    const auto& [power, narrow] = segment.mean;
    const std::array<double, 2> shares{std::abs(narrow.first) / (power.first + 1e-100),
                                       std::abs(narrow.second) / (power.second + 1e-100)};
    std::array<double, 2> slowness{};
    for (const size_t antenna : {0, 1}) {
        const dsp::Ripple ripple = dsp::ripple(
            combiner_.pair().input(antenna).at(segment.from, combiner_.end_of(segment) - segment.from));
        if (shares[antenna] > shares[1 - antenna] / 2 - kUnsureShare && ripple.variance > 0)
            slowness[antenna] = ripple.at_next / ripple.variance;
    }
    const double snr_lead = std::clamp(
        kPerOctave * std::log2((power.second + 1e-100) / (power.first + 1e-100)), -kMostForSnr, kMostForSnr);
    const double lead = slowness[1] - slowness[0] + snr_lead;
    second_lead_ += (lead - second_lead_) * static_cast<double>(segment.cells) / kCellsAveraged;
}

void Diversity::feed_helpers()
{
    constexpr double kClearLead = 0.05;
    const auto render = [&](Helper& helper, int64_t until) {
        if (helper.is_awake && helper.finder->input().end() < until)
            combiner_.pair().render(helper.beam, helper.finder->input().end(), until, helper.finder->input());
    };
    const int64_t last_overlap = overlap_end_;
    for (const band::Combiner::Segment& segment : combiner_.segments()) {
        if (segment.from < examined_ || !segment.null)
            continue;
        compare_antennas(segment);
        wake(null_, *segment.null);
        render(null_, segment.from);
        null_.beam = *segment.null;
        overlap_end_ = combiner_.end_of(segment);
    }
    if (overlap_end_ != last_overlap) {
        const band::Beam better{second_lead_ > 0 ? band::Beam::Weights{0, 1} : band::Beam::Weights{1, 0}};
        if (better.centre != plain_.beam.centre && (!plain_.finder || std::abs(second_lead_) > kClearLead))
            plain_ = {plain_.effort, better};
        wake(plain_, plain_.beam);
    }
    examined_ = combiner_.ready();
    render(null_, examined_);
    render(plain_, examined_);
}

void Diversity::scan(const LinkSet& links, std::optional<int64_t> end, ChannelFinder& finder)
{
    gather(finder, finder);
    double horizon = finder.horizon();
    finder.set_effort(effort_);
    for (Helper* helper : {&null_, &plain_}) {
        if (!helper->is_awake)
            continue;
        helper->finder->set_effort(effort_ & helper->effort);
        helper->finder->set_phase_noise(finder.phase_noise());
        helper->finder->scan(links, end);
        gather(*helper->finder, finder);
        helper->is_awake = !helper->finder->can_rest(overlap_end_);
        if (helper->is_awake)
            horizon = std::min(horizon, helper->finder->horizon());
    }
    horizon_ = std::max(horizon_, std::floor(horizon / kWakingGrid) * kWakingGrid);
    release(finder.finds);
    combiner_.forget_before(static_cast<int64_t>(this->horizon()));
}

double Diversity::horizon() const { return horizon_ - kTwinsApart; }

void Diversity::gather(ChannelFinder& from, ChannelFinder& into)
{
    for (Announcer& packet : std::exchange(from.announcers, {}))
        into.announcers.push_back(std::move(packet));
    for (Find& find : std::exchange(from.finds, {})) {
        if (find.burst())
            measure(find);
        (find.burst() ? held_ : into.finds).push_back(std::move(find));
    }
}

void Diversity::release(std::vector<Find>& out)
{
    std::stable_sort(held_.begin(), held_.end(),
                     [](const Find& one, const Find& other) { return one.start < other.start; });
    while (!held_.empty() && held_.front().start < horizon()) {
        std::vector<Find> twins, others;
        for (Find& find : held_) {
            const auto is_twin = [&](const Find& twin) { return are_twins(twin, find); };
            (std::all_of(twins.begin(), twins.end(), is_twin) ? twins : others).push_back(std::move(find));
        }
        held_ = std::move(others);
        out.push_back(best_of(std::move(twins)));
    }
}

void Diversity::measure(Find& find)
{
    auto& burst = std::get<Burst>(find.content);
    const auto skipped = static_cast<int64_t>(std::ceil(burst.sighting.packet_start()));
    const Samples samples = burst.samples.view();
    const auto gains =
        combiner_.pair().gains_over(samples.part(skipped, std::min(samples.size - skipped, kMeasured)),
                                    static_cast<int64_t>(std::ceil(find.start)));
    const auto even = combiner_.gains();
    const double first = power(gains[0]) * even[0] * even[0], second = power(gains[1]) * even[1] * even[1];
    if (first + second > 0)
        burst.antennas = {gains, static_cast<float>(second / (first + second))};
}

} // namespace gr::deeptrellis::ble

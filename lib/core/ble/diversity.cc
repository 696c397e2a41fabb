// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/diversity.h"

#include "core/ble/decode/ladder.h"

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

ChannelPlan helper_plan(ChannelPlan plan, uint32_t left_out)
{
    plan.air.level = 0;
    plan.effort = plan.effort.without(left_out);
    return plan;
}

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
    : combiner_(kChannelRate / symbol_rate(Phy::le1m), true), null_{{helper_plan(plan,
                                                                                 band::Effort::kDearPasses),
                                                                     samp_rate, follow_links}},
      plain_{{helper_plan(plan, 0), samp_rate, follow_links}}
{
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
    helper.finder.wake_at(static_cast<int64_t>(horizon_));
}

void Diversity::feed_helpers()
{
    const auto render = [&](Helper& helper, int64_t until) {
        if (dsp::Tape& tape = helper.finder.input(); helper.is_awake && tape.end() < until)
            combiner_.pair().render(helper.beam, tape.end(), until, tape);
    };
    for (const band::Combiner::Segment& segment : combiner_.segments()) {
        if (segment.from < examined_ || !segment.null)
            continue;
        const band::Covariance& narrow = segment.mean.narrow;
        const bool second_is_better =
            std::isnan(second_share_) ? narrow.second > 4 * narrow.first : second_share_ > 0.5;
        wake(plain_, {second_is_better ? band::Beam::Weights{0, 1} : band::Beam::Weights{1, 0}});
        wake(null_, *segment.null);
        render(null_, segment.from);
        null_.beam = *segment.null;
        overlap_end_ = combiner_.end_of(segment);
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
        helper->finder.set_effort(effort_);
        helper->finder.set_phase_noise(finder.phase_noise());
        helper->finder.scan(links, end);
        gather(helper->finder, finder);
        helper->is_awake = !helper->finder.can_rest(overlap_end_);
        if (helper->is_awake)
            horizon = std::min(horizon, helper->finder.horizon());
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
        const bool is_alone = twins.size() == 1;
        out.push_back(best_of(std::move(twins)));
        if (const auto& antennas = out.back().burst()->antennas; antennas && is_alone) {
            constexpr float kFollowing = 0.25F;
            const float share = antennas->second_share;
            second_share_ =
                std::isnan(second_share_) ? share : second_share_ + kFollowing * (share - second_share_);
        }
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

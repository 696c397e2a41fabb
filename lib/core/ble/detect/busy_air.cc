// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/detect/busy_air.h"

#include "core/dsp/kernels.h"

namespace gr::deeptrellis::ble {
namespace {

// All in channel samples.
constexpr int kRippleBlock = 128;
constexpr int kEarlier = 192;        // a collision shows only some way into a packet
constexpr int kLead = 320;           // before that: a preamble, and what the network looks back at
constexpr int kMostSearched = 49152; // with the longest packet after it, a stretch still fits a burst's limit
constexpr int kLongestSample = 16384, kShortestSample = 1024;
constexpr int kIdleToEnd = 2048;

// A packet's two edges beat too, but never in three blocks running.
constexpr int kLeastBlocks = 3;
// Of the mean squared change of power over the long lag, to that over one sample. White noise gives 1, give
// or take 0.13; two LE 1M signals 8 dB above the noise give 1.7.
constexpr float kSlowRipple = 1.3F;
// The power's variance over its squared mean. A signal 26 dB under another gives the first. Gaussian noise
// gives 1 however it is filtered, and two signals give at most 0.5.
constexpr float kLeastDepth = 0.005F, kDepthOfNoise = 0.8F;
// The ratio that kSlowRipple limits is 5.3 for noise that is 1 MHz wide, the least that a radio passes.
// Narrower noise is a signal.
constexpr float kNarrow = 7;
constexpr float kLouder = 1.6F, kOverNoiseFloor = 1.7F;
constexpr int kRememberedBlocks = 64;
// An interferer's own faults ripple too. Its steadiest blocks show how much, and a packet must triple that,
// or be within 16 dB of it.
constexpr float kOverOwnDepth = 3, kSureDepth = 0.05F;
// Video, sweeps and bursts beat with a packet only now and then. So each block that beats adds 1 to a score
// that fades, and while that is high all busy air counts as a collision.
constexpr float kHotScore = 5, kMostScore = 8, kScoreFading = 1.0F / 12;
// The power grows or falls by more than this across a block where a signal starts or ends.
constexpr float kEdge = 4;
constexpr float kLeastColour = 0.25F; // the correlation of nearby samples, below which air counts as white

} // namespace

BusyAir::BusyAir(const ChannelPlan& plan, const AirWatch& watch, double samp_rate)
    : plan_(plan), watch_(watch), samp_rate_(samp_rate)
{
}

double BusyAir::horizon() const
{
    return std::min<double>(open_.empty() ? INFINITY : open_.front().span.from,
                            sample_ ? sample_->from : INFINITY);
}

void BusyAir::advance(const dsp::Tape& samples, int64_t until, const std::vector<int64_t>& unexplained,
                      std::optional<int64_t> end, std::vector<Find>& finds)
{
    const int64_t limit = end.value_or(until);
    for (; watch_.level > 0 && position_ + kStride <= until; position_ += kStride)
        step(samples, position_ < limit && std::count(unexplained.begin(), unexplained.end(), position_),
             limit, finds);
}

void BusyAir::step(const dsp::Tape& samples, bool unexplained, int64_t end, std::vector<Find>& finds)
{
    const int64_t from = position_, until = from + kStride;
    idle_ = unexplained ? 0 : std::min(idle_ + kStride, kIdleToEnd);
    is_coloured_ = unexplained && watch_.level > 1;
    if (!unexplained) {
        beating_blocks_ = 0;
        rippled_ = false;
        score_ = std::max(score_ - kScoreFading * kStride / kRippleBlock, 0.0F);
    }
    for (int64_t at = from; unexplained && at < until; at += kRippleBlock)
        inspect(samples.at(at, kRippleBlock + dsp::Ripple::kLongLag), at);

    const int longest = packet_symbols(plan_.coded ? Phy::s8 : Phy::le1m, kMaxPayload) * 4 + kLead + kEarlier;
    for (Open& open : open_)
        open.span.until = until;
    for (; !open_.empty() && (idle_ == kIdleToEnd || until > open_.front().collisions.back().until + longest);
         open_.pop_front())
        cut_out(samples, open_.front(), end, finds);

    if (is_coloured_)
        sample_ = Span{sample_ ? sample_->from : from, until};
    if (sample_ && (!is_coloured_ || until - sample_->from >= kLongestSample)) {
        if (sample_->until - sample_->from >= kShortestSample)
            cut_out(samples, {*sample_, {}}, end, finds);
        sample_.reset();
    }
}

void BusyAir::inspect(Samples block, int64_t at)
{
    const dsp::Ripple ripple = dsp::ripple(block);
    const float depth = ripple.variance - ripple.at_long_lag, step = ripple.variance - ripple.at_next;
    blocks_seen_ = std::min(blocks_seen_ + 1, kRememberedBlocks);
    usual_power_ += (ripple.mean_power - usual_power_) / blocks_seen_;
    usual_depth_ += (depth - usual_depth_) / blocks_seen_;
    usual_step_ += (step - usual_step_) / blocks_seen_;
    // A radio's filter makes the ripple of its noise slow too.
    const bool is_signal = usual_depth_ < kDepthOfNoise || usual_depth_ > kNarrow * usual_step_ ||
                           ripple.mean_power > kLouder * usual_power_;
    const dsp::Colour colour = dsp::colour(block.part(0, kRippleBlock));
    const bool is_coloured = std::hypot(colour.lag1, colour.lag2) > kLeastColour * colour.lag0;
    own_depth_.follow(depth);
    // A carrier at the channel's edge can pass for noise, but noise is never far above the least ripple.
    const float ripple_power = depth * ripple.mean_power / 2;
    least_ripple_.follow(ripple_power);
    const float noise = std::min(noise_, kOverOwnDepth * least_ripple_.level());
    const bool ripples = depth > std::clamp(kOverOwnDepth * own_depth_.level(), kLeastDepth, kSureDepth) &&
                         ripple_power > kOverNoiseFloor * noise && depth > kSlowRipple * step;
    const bool beats = is_signal && ripples && colour.lag1 > kLeastColour * colour.lag0;
    beating_blocks_ = beats ? std::min(beating_blocks_ + 1, kLeastBlocks) : 0;

    // The block before is judged, now that both its neighbours are known.
    const auto [quieter, louder] = std::minmax(powers_before_[1], ripple.mean_power);
    score_ =
        std::clamp(score_ + (rippled_ && louder < kEdge * quieter ? 1 : -kScoreFading), 0.0F, kMostScore);
    powers_before_ = {ripple.mean_power, powers_before_[0]};
    // The skirt of a neighbouring channel ripples too, but changes sign from each sample to the next.
    const bool is_skirt = colour.lag1 < -kLeastColour * colour.lag0;
    rippled_ = is_signal && ripples && is_coloured && !is_skirt && beating_blocks_ < kLeastBlocks;
    // Beside such an interferer, the stride in which a packet begins may not count as busy.
    if (score_ >= kHotScore)
        note_collision({at - kStride, at + kRippleBlock});
    else if (beating_blocks_ == kLeastBlocks)
        note_collision({at - (kLeastBlocks - 1) * kRippleBlock - kEarlier, at + kRippleBlock});
    is_coloured_ &= is_signal && is_coloured;
}

void BusyAir::note_collision(Span span)
{
    span.from = std::max(span.from, open_.empty() ? 0 : open_.back().collisions.back().until);
    if (open_.empty() || span.until > open_.back().span.from + kMostSearched)
        open_.push_back({{std::max<int64_t>(span.from - kLead, 0), span.until}, {span}});
    else if (Span& last = open_.back().collisions.back(); span.from <= last.until + kLead)
        last.until = span.until;
    else
        open_.back().collisions.push_back(span);
}

void BusyAir::cut_out(const dsp::Tape& samples, const Open& open, int64_t end, std::vector<Find>& finds) const
{
    const int64_t from = std::max(open.span.from, samples.begin()), until = std::min(open.span.until, end);
    if (until <= from)
        return;
    const Link& link = watch_.link;
    Stretch stretch{open.collisions.empty() ? Stretch::Kind::sample : Stretch::Kind::collisions,
                    {},
                    {},
                    watch_.input_rate,
                    {{Phy::le1m, link.access_address, 0, 0, samp_rate_}, link.crc_init, plan_.whitening, {}}};
    stretch.followed = followed_;
    for (const Span& span : open.collisions)
        if (span.from < until && span.until > from)
            stretch.collisions.push_back(
                {std::max(span.from, from) - from, std::min(span.until, until) - from});
    for (const auto& [phy, wanted] :
         {std::pair{Phy::le1m, plan_.le1m}, {Phy::le2m, plan_.le2m}, {Phy::s8, plan_.coded}})
        if (wanted)
            stretch.phys.push_back(phy);

    Stretch end_mark = stretch;
    end_mark.kind = Stretch::Kind::end;
    const int64_t passed = open.collisions.empty() ? until : std::min(open.collisions.back().until, until);
    stretch.air.samples.assign(samples.at(from, until - from));
    finds.push_back({std::move(stretch), link.kind, plan_.index, static_cast<double>(from)});
    finds.push_back(
        {std::move(end_mark), link.kind, plan_.index, static_cast<double>(passed), !open.collisions.empty()});
}

} // namespace gr::deeptrellis::ble

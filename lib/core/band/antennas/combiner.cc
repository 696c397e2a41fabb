// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/band/antennas/combiner.h"

#include <tuple>
#include <utility>

namespace gr::deeptrellis::band {
namespace {

// In cells.
constexpr int64_t kLongestSegment = 16, kCellsAhead = 16, kCellsAheadIfHidden = 48, kLeastDecided = 8,
                  kLeastWindow = 4, kLongInterference = 48;

// The divergence of a cell from its segment, for each sample. Steady noise exceeds it in 1 cell of 30,000,
// and a threefold rise in one direction gives 0.9.
constexpr double kChange = 0.5;

// A belief of size s loses this times s in each cell. A strong signal is then smoothed over 6 cells each
// way, and one at 7 dB under the noise over 20.
constexpr double kWander = 0.035;

constexpr double kSilence = 1e-24; // the power below which single precision gives out
constexpr double kHidden = 0.1;    // a segment's weight, below which it tells nothing of the signal

// A signal's narrow power over its whole. GFSK has this much, and LE 2M, at twice the bandwidth, 0.3.
constexpr double kNarrowShare = 0.7;

// In deviations of noise: from where a segment may hold a narrow signal, and a second one.
constexpr double kMayBeNarrow = 2.5, kSecondIsNarrow = 3.3;

// A beam cancels if that takes this share of its power away, and more than chance would.
constexpr double kWorthCancelling = 0.03, kChanceInACell = 0.3;
// Over the signal's power. It keeps the beam from cancelling a signal by means of its own echoes, or because
// its direction is slightly off. Neither can look like a wide signal.
constexpr double kProtection = 0.05, kProtectionIfWide = 0.002, kLeastProtection = 1e-6;

Covariance without_trace(const Covariance& matrix)
{
    const double half = (matrix.first - matrix.second) / 2;
    return {half, -half, matrix.cross};
}

/// An antenna whose share is within the belief's own error is better left out.
Direction direction_of(Covariance belief)
{
    constexpr double kErrorAtSize1 = 1.5, kMostError = 0.06;
    const double size = belief.spread(), cross = squared(belief.cross);
    const double error = std::min(kErrorAtSize1 / size, kMostError * size * size);
    belief.cross *= cross > error ? 1 - error / cross : 0;
    return belief.principal();
}

/// The cosine of the angle between two matrices without trace. It is -1 for directions that are across.
double agreement(const Covariance& one, const Covariance& other)
{
    return -2 * one.against(other) / (one.spread() * other.spread() + 1e-100);
}

/// A beam's weights at the centre of the band, for antennas that have been given these gains.
std::array<Precise, 2> response(const Beam& beam, const std::array<double, 2>& gains)
{
    return {Precise(beam.before[0] + beam.centre[0] + beam.after[0]) / gains[0],
            Precise(beam.before[1] + beam.centre[1] + beam.after[1]) / gains[1]};
}

/// Averages the levels near a floor, and creeps up under the others. Returns whether it fell.
bool follow_floor(double& floor, double level, int64_t cells)
{
    constexpr double kCreep = 3e-4, kFell = 0.6, kNear = 1.3, kCellsAveraged = 256;
    const bool fell = level < kFell * floor;
    const double step = level < kNear * floor ? (level - floor) / kCellsAveraged : floor * kCreep;
    floor = fell ? level : floor + step * static_cast<double>(cells);
    return fell;
}

/// One antenna is silent, or a copy of the other. What looks like an interferer is then the noise.
bool is_one_antenna(const Covariance& power) { return !(power.smaller() > 3e-6 * power.larger()); }

/// Keeps a silent antenna, and a signal without noise, from making the matrix singular.
Covariance regular(const Covariance& matrix)
{
    const double least = 1e-12 * matrix.trace() + 1e-100;
    return {matrix.first * (1 + 1e-4) + least, matrix.second * (1 + 1e-4) + least, matrix.cross};
}

bool differs(const Covariance& cell, const Covariance& mean, int64_t cells)
{
    const Covariance seen = regular(cell), expected = regular(mean);
    const double scale = 1 / expected.determinant();
    const auto ratio = static_cast<float>(seen.determinant() * scale);
    return !(seen.against(expected) * scale - std::log(ratio) - 2 <
             kChange * (1 + 1.5 / static_cast<double>(cells)));
}

/// The least share of narrow power that any beam has.
double least_narrow_share(const Moments& moments)
{
    const Covariance power = regular(moments.power);
    const double half = moments.narrow.against(power) / (2 * power.determinant());
    return half - std::sqrt(std::max(half * half - moments.narrow.determinant() / power.determinant(), 0.0));
}

} // namespace

Covariance Combiner::Segment::signal(const Moments& moments) const
{
    return is_contained ? moments.power * kNarrowShare : moments.narrow;
}

Combiner::Combiner(double samples_per_symbol, bool with_nulls)
    : pair_(samples_per_symbol), with_nulls_(with_nulls)
{
}

void Combiner::restart(int64_t index)
{
    pair_.restart(origin_ = index);
    cells_.clear();
    segments_.clear();
    open_ = {index, 0};
    decided_segments_ = decided_cells_ = 0;
    forward_ = {};
}

void Combiner::update()
{
    const int64_t from = end_of(open_), count = (pair_.usable() - from) / pair_.cell_size();
    if (count > 0)
        for (const Moments& moments : pair_.measure(from, count))
            add(moments);
}

void Combiner::flush()
{
    if (open_.cells > 0)
        close();
    decide(false);
}

void Combiner::add(const Moments& moments)
{
    if (open_.cells == kLongestSegment ||
        (open_.cells > 0 &&
         differs(moments.power, open_.mean.power * (1 / static_cast<double>(open_.cells)), open_.cells))) {
        close();
        if (open_.from - ready() >= (kCellsAhead + kLeastDecided) * pair_.cell_size())
            decide(true);
    }
    cells_.push_back({moments});
    open_.mean = open_.mean + moments;
    ++open_.cells;
}

std::array<double, 2> Combiner::gains() const
{
    if (std::isinf(noise_[0] + noise_[1]))
        return {1, 1};
    constexpr double kMostGain = 1e6;
    const double mean = (noise_[0] + noise_[1]) / 2;
    return {std::min(std::sqrt(mean / noise_[0]), kMostGain),
            std::min(std::sqrt(mean / noise_[1]), kMostGain)};
}

/// At least each antenna's noise.
std::array<double, 2> Combiner::noise_in(const Segment& segment)
{
    constexpr double kCoherent = 0.25, kLeastShare = 0.01, kCaution = 2;
    constexpr int64_t kCellsNeeded = 128;
    const Covariance& own = segment.mean.power;
    const bool holds_a_signal = squared(own.cross) > kCoherent * own.first * own.second;
    unbroken_ = holds_a_signal ? Segment{0, unbroken_.cells + segment.cells,
                                         unbroken_.mean + segment.mean * static_cast<double>(segment.cells)}
                               : Segment{0, 0};
    if (unbroken_.cells < kCellsNeeded)
        return {own.first, own.second};
    // Under a signal that never pauses, the noise is what the antennas do not have in common.
    const auto [power, narrow] = unbroken_.mean * (1 / static_cast<double>(unbroken_.cells));
    unbroken_ = {0, 0};
    const double share = std::sqrt(squared(narrow.cross) / squared(power.cross));
    if (!(share > kNarrowShare / 2 && squared(power.cross) > kCoherent * power.first * power.second))
        return {own.first, own.second};
    return {kCaution * std::max(power.first - narrow.first / share, kLeastShare * power.first),
            kCaution * std::max(power.second - narrow.second / share, kLeastShare * power.second)};
}

void Combiner::follow_noise(const Segment& segment)
{
    if (segment.cells < kLeastWindow)
        return;
    const std::array<double, 2> levels = noise_in(segment);
    for (const size_t antenna : {0, 1}) {
        double& noise = noise_[antenna];
        const double level = levels[antenna];
        if (!(level > 0))
            continue;
        if (follow_floor(noise, level, segment.cells))
            nulled_noise_ = INFINITY;
    }
}

double Combiner::noise_beneath(const Segment& segment)
{
    constexpr double kWeakestReadsLow = 1.2;
    const double own =
        std::isinf(noise_[0] + noise_[1]) ? std::min(noise_[0], noise_[1]) : (noise_[0] + noise_[1]) / 2;
    if (segment.cells >= 2 * kLeastWindow && !is_one_antenna(segment.mean.power))
        follow_floor(nulled_noise_, segment.mean.power.smaller(), segment.cells);
    return std::min(own, kWeakestReadsLow * nulled_noise_);
}

/// A segment shows the signal's direction if it clearly holds a narrow signal, or no more than noise.
void Combiner::judge(Segment& segment)
{
    constexpr double kClearlyNarrow = 0.1, kQuiet = 3, kRound = 2, kLoud = 2.5, kMostWide = 0.3,
                     kAmple = 0.45;
    const auto& [power, narrow] = segment.mean;
    const double share = narrow.larger() / power.trace(), loudest = power.larger();
    double clear = (share - kMayBeNarrow * pair_.narrow_deviation(segment.cells)) / kClearlyNarrow;
    // A short signal that fills the filter has too little narrow power, but it has none outside.
    if ((clear < 1 || share < kAmple) && loudest > kLoud * segment.noise) {
        const double wide = pair_.wide_part(Beam::towards(power.principal(), segment.gains), segment.from,
                                            segment.cells, loudest);
        segment.is_contained = wide - segment.noise < kMostWide * (loudest - segment.noise);
        clear = segment.is_contained ? 1 : clear;
        // Under a signal that has never paused the antennas' noise may be unequal, which would bias the
        // power.
        segment.is_contained &= share < kAmple / 2 || loudest > kLoud * (noise_[0] + noise_[1]) / 2;
    }
    const double quiet = std::min(kQuiet * segment.noise / power.trace(), kRound * power.smaller() / loudest);
    const double weight = std::clamp(std::max(clear, quiet), 0.0, 1.0);
    segment.weight = is_one_antenna(power) && power.trace() < kQuiet * segment.noise ? 1 : weight * weight;
    segment.strength =
        clear >= 1 ? (segment.is_contained ? kNarrowShare * (loudest - segment.noise) : narrow.larger()) /
                         kNarrowShare
                   : 0;
}

void Combiner::close()
{
    Segment& segment = segments_.emplace_back(open_);
    open_ = {end_of(segment), 0};
    segment.mean = segment.mean * (1 / static_cast<double>(segment.cells));
    follow_noise(segment);
    segment.gains = gains();
    segment.mean = segment.mean.scaled(segment.gains);
    segment.noise = noise_beneath(segment);

    if (segment.mean.power.trace() > 0)
        judge(segment);

    bool has_ended = forward_.enter(segment, pair_.narrow_deviation(segment.cells));
    for (Cell *cell = &cell_at(segment.from), *end = cell + segment.cells; cell != end; ++cell) {
        const Moments moments = cell->moments.scaled(segment.gains);
        if (moments.power.trace() > 0 && segment.weight >= kHidden)
            cell->evidence =
                without_trace(segment.signal(moments)) * (segment.weight / moments.power.trace());
        forward_.age(segment.weight);
        forward_.sum = forward_.sum + cell->evidence;
        cell->forward = forward_;
        if (std::exchange(has_ended, false))
            forward_ = {{}, segment.strength};
    }
}

bool Combiner::Belief::enter(const Segment& segment, double deviation)
{
    constexpr double kGone = 0.5, kFading = 0.05, kDeviations = 2.5;
    const bool has_ended = segment.mean.power.larger() < kGone * strength;
    if (segment.strength > 0) {
        const double error =
            kDeviations * deviation * segment.mean.power.trace() / (kNarrowShare * segment.strength);
        if (agreement(sum, without_trace(segment.signal(segment.mean))) < 1 - kFading - error * error)
            sum = {};
    }
    if (segment.strength > 0)
        strength = segment.strength;
    return has_ended;
}

void Combiner::Belief::age(double weight)
{
    constexpr double kLeastAgeing = 0.05;
    sum = sum * (1 / (1 + kWander * std::max(weight, kLeastAgeing) * sum.spread()));
    hidden = weight < kHidden ? hidden + 1 : 0;
}

Combiner::Belief Combiner::Belief::joined(const Belief& other) const
{
    // Under interference one signal may have ended and another begun. Each is given the nearer half.
    constexpr double kSameSignal = 0.75;
    if (hidden == 0 || (strength == 0 && other.strength == 0) ||
        (strength > 0 && other.strength > 0 && agreement(sum, other.sum) > kSameSignal))
        return {sum + other.sum, std::max(strength, other.strength)};
    return other.strength == 0 || (strength > 0 && hidden < other.hidden) ? *this : other;
}

/// Gives every closed cell that is not decided a direction, of any phase.
void Combiner::smooth_backwards()
{
    Belief backward;
    for (size_t index = segments_.size(); index-- > decided_segments_;) {
        const Segment& segment = segments_[index];
        bool has_ended = backward.enter(segment, pair_.narrow_deviation(segment.cells));
        for (Cell *first = &cell_at(segment.from), *cell = first + segment.cells; cell-- != first;) {
            backward.age(segment.weight);
            cell->smoothed = cell->forward.joined(backward);
            backward.sum = backward.sum + cell->evidence;
            if (std::exchange(has_ended, false))
                backward = {{}, segment.strength};
        }
    }
}

void Combiner::decide(bool looks_ahead)
{
    const auto can_decide = [&] {
        if (decided_segments_ == segments_.size())
            return false;
        const Segment& next = segments_[decided_segments_];
        const int64_t ahead = !looks_ahead ? 0 : next.weight < kHidden ? kCellsAheadIfHidden : kCellsAhead;
        return end_of(next) + ahead * pair_.cell_size() <= open_.from;
    };
    if (can_decide())
        smooth_backwards();
    for (; can_decide(); ++decided_segments_) {
        Segment& segment = segments_[decided_segments_];
        Cell* cells = &cell_at(segment.from);
        for (Cell* cell = cells; cell != cells + segment.cells; ++cell)
            cell->direction = direction_ = direction_of(cell->smoothed.sum).in_phase_with(direction_);
        segment.direction = cells[segment.cells / 2].direction;
        const Window window = window_of(segment);
        if (window.mean.power.trace() > kSilence &&
            !(is_one_antenna(window.mean.power) && is_one_antenna(segment.mean.power))) {
            steer(segment, window);
            if (segment.cancelling || segment.cells >= kLeastWindow)
                cells_cancelled_ = segment.cancelling ? cells_cancelled_ + segment.cells : 0;
            if (with_nulls_)
                look_for_second(segment, window);
        }
        decided_cells_ += segment.cells;
    }
}

/// A short segment is the edge of something, and too little to fit a beam to without its neighbours.
Combiner::Window Combiner::window_of(const Segment& segment)
{
    if (segment.cells >= kLeastWindow)
        return {segment.from, segment.cells, segment.mean};
    const int64_t size = pair_.cell_size(), more = (kLeastWindow + 1 - segment.cells) / 2 * size;
    const int64_t from = std::max(segment.from - more, segments_.front().from),
                  until = std::min(end_of(segment) + more, open_.from);
    Window window{from, (until - from) / size, {}};
    for (int64_t at = from; at < until; at += size)
        window.mean = window.mean + cell_at(at).moments;
    window.mean = window.mean.scaled(segment.gains) * (1 / static_cast<double>(window.cells));
    return window;
}

double Combiner::strength_in(const Segment& segment)
{
    return std::max(cell_at(segment.from).smoothed.strength, cell_at(end_of(segment) - 1).smoothed.strength);
}

/// What cannot be cancelled is weighted down by its own power, as a maximum-likelihood receiver would. With
/// no signal in sight it is only kept at the level of the noise. One cell may hold no more than an impulse.
double Combiner::trust_in(const Segment& segment, double power)
{
    constexpr double kMargin = 1.5;
    const double signal = strength_in(segment);
    const double ratio = segment.cells > 1 ? std::min(1.0, kMargin * (signal + segment.noise) / power) : 1;
    return signal > 0 ? ratio : std::sqrt(ratio);
}

void Combiner::steer(Segment& segment, const Window& window)
{
    constexpr double kMostlyInterferer = 0.3, kOneDirection = 8, kMostlyWide = 0.45, kLoud = 3, kTaps = 3;
    const Covariance &power = window.mean.power, &own = segment.mean.power;
    // With no signal in sight, the beam starts from the interferer's null. Only its phase follows the
    // direction.
    const bool is_blind =
        segment.weight < kHidden && strength_in(segment) == 0 && own.larger() > kOneDirection * own.smaller();
    const Direction kept = is_blind ? power.principal().across() : segment.direction, other = kept.across();
    const Beam kept_beam = Beam::towards(kept, segment.gains),
               other_beam = Beam::towards(other, segment.gains);
    const double in_kept = power.along(kept), in_other = power.along(other);
    const auto wide_part = [&](const Beam& beam, double whole) {
        return pair_.wide_part(beam, window.from, window.cells, whole);
    };

    // The segment's own mean decides, so that a clean one is left alone beside a burst.
    const bool is_wide =
        own.along(other) > kLoud * segment.noise && wide_part(other_beam, in_other) > kMostlyWide * in_other;
    const double signal = std::max(window.mean.narrow.along(kept), 0.0) / kNarrowShare;
    const double load =
        kLeastProtection * power.trace() + (is_wide ? kProtectionIfWide : kProtection) * signal;
    const double removed = squared(own.between(kept, other)) / ((own.along(other) + load) * own.along(kept));
    const bool is_dominated = power.larger() > kOneDirection * power.smaller() &&
                              (removed > kMostlyInterferer || in_other > kOneDirection * in_kept);
    if (is_blind || is_wide || is_dominated) {
        // Taps that take more than the beam's wide part are cancelling the signal with its own echoes.
        const double least =
            (kWorthCancelling + kTaps * kChanceInACell / static_cast<double>(window.cells)) * in_kept;
        const double most = is_blind ? INFINITY : 2 * wide_part(kept_beam, in_kept);
        if (!(most < least)) {
            const auto left = pair_.cancel(kept_beam, other_beam, window.from, window.cells, load, false);
            if (const double taken = in_kept - left.power;
                taken > (is_blind ? -in_kept : least) && !(taken > most)) {
                segment.cancelling = left.beam * static_cast<float>(trust_in(segment, left.power));
                return;
            }
        }
    }
    // If what the two beams share is narrow, it is the signal, and the direction is a little off.
    const Precise shared = own.between(kept, other);
    const bool is_signal =
        segment.strength > 0 &&
        (segment.is_contained || (segment.mean.narrow.between(kept, other) * std::conj(shared)).real() >
                                     kNarrowShare / 2 * squared(shared));
    if (!is_signal && removed > kWorthCancelling + kChanceInACell / static_cast<double>(segment.cells)) {
        const Beam less = other_beam * Complex(-power.between(kept, other) / (in_other + load));
        segment.cancelling =
            Beam{{kept_beam.centre[0] + less.centre[0], kept_beam.centre[1] + less.centre[1]}};
    }
}

void Combiner::look_for_second(Segment& segment, const Window& window)
{
    // Below the first limit, the stronger signal's own echoes may hide the second until they are cancelled.
    // The second is about what a radio's faults leave of one signal.
    constexpr double kHiddenByEchoes = 0.03, kTooDeep = 3e-4, kOverNoise = 1.5, kWellOverNoise = 2.5,
                     kMostWide = 0.45, kLeastShare = 0.02;
    const Covariance &power = window.mean.power, &narrow = window.mean.narrow;
    const double least_share = kLeastShare + kSecondIsNarrow * pair_.narrow_deviation(window.cells);
    const Direction strongest = power.principal(), across = strongest.across();
    const bool has_two = least_narrow_share(window.mean) > least_share;
    const bool beam_follows_it = !segment.cancelling && squared(segment.direction.gain(strongest)) > 0.5;
    const bool may_hide_one =
        narrow.along(across) > least_share * power.smaller() ||
        (power.smaller() < kHiddenByEchoes * power.larger() && power.smaller() > kOverNoise * segment.noise);
    // Without clean air nearby the beam cannot be sure of a signal's direction, and so of its gain.
    const bool is_adrift =
        cells_cancelled_ > kLongInterference && narrow.along(across) > least_share * power.smaller();
    // A tone half a symbol rate off the centre has no narrow power, but it is not wide either.
    const Beam across_beam = Beam::towards(across, segment.gains);
    const bool is_second_loud = power.smaller() > kWellOverNoise * segment.noise &&
                                pair_.wide_part(across_beam, window.from, window.cells, power.smaller()) <
                                    kMostWide * power.smaller();
    // The antennas may share their noise, or a lasting tone may pass for one's noise and hide its packets.
    const auto wide_share = [&](const Direction& antenna) {
        const double whole = power.along(antenna);
        return pair_.wide_part(Beam::towards(antenna, segment.gains), window.from, window.cells, whole) /
               whole;
    };
    const auto is_lopsided = [&] {
        return std::abs(wide_share({1, 0}) - wide_share({0, 1})) > 1 - kMostWide;
    };
    const bool is_sampled =
        segment.cells == kLongestSegment && segment.from / (kLongestSegment * pair_.cell_size()) % 2 == 0;
    const bool may_be_nulled =
        power.trace() < kWellOverNoise * (noise_[0] + noise_[1]) &&
        (segment.cancelling
             ? cells_cancelled_ > kLongInterference && narrow.along(strongest) > least_share * power.larger()
             : is_sampled && segment.strength == 0 && is_lopsided());
    if (!has_two && !is_adrift && !is_second_loud && !may_be_nulled && !(beam_follows_it && may_hide_one))
        return;
    const auto left = pair_.cancel(across_beam, Beam::towards(strongest, segment.gains), window.from,
                                   window.cells, 0, true);
    const bool is_left = left.narrow > least_share * left.power ||
                         (is_second_loud && left.power > kWellOverNoise * segment.noise);
    if (may_be_nulled || (is_left && left.power > kTooDeep * power.larger()))
        segment.null = null_ = null_for(segment, left.beam);
}

/// The null that was in use, while it holds. Else the null of the signal that was there first, which is exact
/// at any ratio of the two, unless the newcomer is so much the stronger that the beam will not miss it.
Beam Combiner::null_for(const Segment& segment, const Beam& own)
{
    constexpr double kStale = 8, kMuchStronger = 5, kAsNarrow = 0.8;
    const auto direction = [&](const Beam& beam) {
        const auto [first, second] = response(beam, segment.gains);
        return Direction{std::conj(first), std::conj(second)};
    };
    const auto passed = [&](const Beam& beam) { return segment.mean.power.along(direction(beam)); };
    const auto narrow_share = [&](const Beam& beam) {
        return segment.mean.narrow.along(direction(beam)) / passed(beam);
    };
    const auto will_do = [&](const Beam& beam, bool is_of_wide) {
        return passed(beam) < kStale * passed(own) ||
               (is_of_wide && narrow_share(beam) > kAsNarrow * narrow_share(own));
    };
    const bool is_recent = segment.from < null_end_ + kLongestSegment * pair_.cell_size();
    null_end_ = end_of(segment);
    const Segment* before = nullptr;
    for (size_t index = decided_segments_, cells = 0; index-- > 0 && cells < kLeastWindow;
         cells += before->cells) {
        before = &segments_[index];
        if ((before->null || (null_is_of_wide_ && is_recent)) && will_do(null_, null_is_of_wide_))
            return null_;
    }
    Beam beam = own;
    null_is_of_wide_ = segment.weight < kHidden;
    if (before && !before->null && before->cells >= kLeastWindow) {
        const bool is_wide = before->weight < kHidden;
        const Direction first = before->mean.power.principal();
        if (is_wide || (before->strength > 0 &&
                        segment.mean.power.trace() < kMuchStronger * before->mean.power.trace())) {
            const Beam exact =
                pair_
                    .cancel(Beam::towards(first.across(), before->gains), Beam::towards(first, before->gains),
                            before->from, before->cells, 0, false)
                    .beam;
            if (will_do(exact, is_wide))
                std::tie(beam, null_is_of_wide_) = std::pair(exact, is_wide);
        }
    }
    const Complex overlap =
        null_.centre[0] * std::conj(beam.centre[0]) + null_.centre[1] * std::conj(beam.centre[1]);
    return beam * std::polar(1.0F, std::arg(overlap));
}

void Combiner::render(dsp::Tape& out) const
{
    const int64_t size = pair_.cell_size();
    size_t index = decided_segments_;
    while (index > 0 && segments_[index - 1].from >= out.end())
        --index;
    for (; index < decided_segments_; ++index) {
        const Segment& segment = segments_[index];
        const Cell* cell = &cells_[(segment.from - origin_) / size];
        for (int64_t from = segment.from; from < end_of(segment); from += size, ++cell) {
            if (!segment.cancelling) {
                pair_.render(Beam::towards(cell->direction, segment.gains), from, from + size, out);
                continue;
            }
            // The signal keeps its phase while its direction moves on within the segment.
            const Beam& beam = *segment.cancelling;
            const auto [first, second] = response(beam, segment.gains);
            const Precise gain = first * cell->direction.first + second * cell->direction.second;
            pair_.render(beam * Complex(squared(gain) > 0 ? std::conj(gain) / std::sqrt(squared(gain)) : 1),
                         from, from + size, out);
        }
    }
}

void Combiner::forget_before(int64_t index)
{
    // Windows and nulls look back a little.
    index = std::min(index, ready() - (kLongestSegment + kLeastWindow) * pair_.cell_size());
    for (; decided_segments_ > 0 && end_of(segments_.front()) <= index; --decided_segments_)
        segments_.pop_front();
    if (segments_.empty())
        return;
    const int64_t first = segments_.front().from, cells = (first - origin_) / pair_.cell_size();
    pair_.forget_before(first);
    if (2 * cells > static_cast<int64_t>(cells_.size())) {
        cells_.erase(cells_.begin(), cells_.begin() + cells);
        origin_ = first;
        decided_cells_ -= cells;
    }
}

} // namespace gr::deeptrellis::band

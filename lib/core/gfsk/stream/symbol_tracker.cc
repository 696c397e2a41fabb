// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/stream/symbol_tracker.h"

#include "core/dsp/resampler.h"

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::gfsk {
namespace {

constexpr float kLn2 = 0.693F;

// Es/N0. Above the most, a real transmitter's rare faults outweigh the noise. Noise alone, once the likeliest
// labels are chosen for it, never looks as good as a strong signal.
constexpr float kFirstSnr = 3, kLeastSnr = 0.7F, kMostSnr = 20, kStrongSnr = 9;

// Filtered noise also stands out from white noise, but its level is unsteady. For each walk, this is a little
// above the Es/N0 that was measured in noise behind filters as narrow as the signal.
constexpr PerGuess kNoiseSnr = {0.85F, 0.85F, 1.0F, 1.3F, 1.7F, 2.1F, 2.4F, 2.4F};

// The lock is lost after 12 symbols that are clearly absent, or more that are less clearly so.
constexpr float kMostEvidence = 4, kAbsenceLimit = 48;
// It is also lost when blocks fall short of this significance by that much in all.
constexpr float kLeastSignificance = 1.2F, kInsignificanceLimit = 5, kStrongSignificance = 8;

// In nats. Noise on a bare carrier never makes it look that much like data.
constexpr float kSureLead = 30;

constexpr double kMaxStretch = 0.025, kSpreadDeviation = 0.08;

} // namespace

SymbolTracker::SymbolTracker(SymbolModel& model, double period, const Sighting& sighting)
    : model_(&model), nominal_period_(period), position_(sighting.position),
      carrier_(2 * kPi * sighting.carrier), index_(sighting.index), spread_(sighting.spread),
      level_noise_(static_cast<float>(1 / (1 + kFirstSnr / square(model.fineness())))),
      tilt_noise_(level_noise_), samples_(static_cast<size_t>(kBlock + 1) * model.oversampling()),
      block_(std::make_unique<Block>()), signal_end_(position_), significant_end_(position_),
      run_end_(position_)
{
    reopen();
}

void SymbolTracker::reopen()
{
    covariance_ = {};
    covariance_[kCarrier][kCarrier] = square(0.4 * model_->fineness());
    covariance_[kIndex][kIndex] = square(std::min(0.12 * index_, 0.25));
    covariance_[kSpread][kSpread] = square(kSpreadDeviation);
    covariance_[kTiming][kTiming] = square(0.15);
    // A weak signal can be followed only if its clock is good.
    covariance_[kClock][kClock] = square(0.007 * std::min(1.0, square(steadiness() / 5)));
    measurements_ = std::min(measurements_, 1);
    preference_ = {};
    timing_unrest_ = 0;
}

void SymbolTracker::trust()
{
    lost_ = false;
    absence_ = insignificance_ = tone_doubt_ = tone_lead_ = 0;
    signal_end_ = significant_end_ = position_;
}

void SymbolTracker::turn_round(double position)
{
    const double symbols = std::round((position - position_) / period()) * direction_;
    move(symbols);
    direction_ = -direction_;
    for (int other = 0; other < kErrors; ++other)
        if (other != kTiming)
            covariance_[kTiming][other] = covariance_[other][kTiming] = 0;
    blocks_in_a_row_ = 0;
    blocks_lost_ = 0;
    origin_ = position_;
    data_lead_ = 0;
    trust();
}

float SymbolTracker::snr() const
{
    return std::clamp(1 / noise_share() - 1, kLeastSnr,
                      static_cast<float>(kMostSnr / square(model_->fineness())));
}

float SymbolTracker::clearance() const
{
    // At a small index, filtered noise can seem steady in level, but not in frequency.
    const float clearance = (model_->index() < 0.8 ? snr() : steadiness()) / kNoiseSnr[block_->guess];
    // Noise that is narrower than the signal would be pulls the index to its limit.
    return index_ < (1 - SymbolModel::kIndexTolerance) * model_->index() ? clearance / 2 : clearance;
}

bool SymbolTracker::is_steady() const { return clearance() > 1.15F; }

float SymbolTracker::amplitude() const { return std::sqrt(power_ * snr() / (1 + snr())) + 1e-16F; }

void SymbolTracker::move(double symbols)
{
    position_ += direction_ * symbols * period();
    phase_ = std::remainder(phase_ + direction_ * symbols * carrier_ * (1 + stretch_), 2 * kPi);
}

/// Fills `samples_` with the block and half a symbol to either side, on time and with the carrier removed.
void SymbolTracker::read(const Window& window)
{
    thread_local SampleBuffer piece;
    const int oversampling = model_->oversampling(), total = static_cast<int>(samples_.size());
    const double spacing = period() / oversampling, frequency = carrier_ / nominal_period_;
    const double first = (direction_ > 0 ? 0 : -kBlock * period()) + (0.5 - 0.5 * oversampling) * spacing;

    // The resampler steps by whole samples, so a clock error is followed in pieces.
    const double tolerance = 0.04 * oversampling / std::max(1.0, index_ / 2);
    const int pieces = std::min(1 + static_cast<int>(std::abs(spacing - 1) * total / tolerance), kBlock / 2);
    for (int part = 0; part < pieces; ++part) {
        const int from = total * part / pieces, count = total * (part + 1) / pieces - from;
        const double offset = first + from * spacing + (spacing - 1) * (count - 1) / 2;
        dsp::resample(window.samples,
                      {position_ - window.begin + offset, 1, count, phase_ + frequency * offset, frequency},
                      piece);
        std::copy(piece.re.begin(), piece.re.end(), samples_.re.begin() + from);
        std::copy(piece.im.begin(), piece.im.end(), samples_.im.begin() + from);
    }
    if (direction_ < 0) {
        std::reverse(samples_.re.begin(), samples_.re.end());
        std::reverse(samples_.im.begin(), samples_.im.end());
        for (float& value : samples_.im)
            value = -value;
    }
}

void SymbolTracker::set_level(Block& block)
{
    float peaks[kBlock], sum = 0;
    for (int k = 0; k < kBlock; ++k) {
        float powers[kLabels];
        for (int label = 0; label < kLabels; ++label)
            powers[label] = power(block.correlations.at(k, label));
        for (int label = 0; label < kLabels / 2; ++label)
            powers[label] = std::max(powers[label], powers[label + kLabels / 2]);
        sum += peaks[k] = std::max(std::max(powers[0], powers[1]), std::max(powers[2], powers[3]));
    }
    const float mean = sum / kBlock;
    surprised_ = mean > 2.5F * power_;
    if (lost_ || measurements_ == 0 || surprised_) {
        // The upper quartile stands up both to an impulse and to a block that is partly empty.
        std::nth_element(peaks, peaks + 3 * kBlock / 4, peaks + kBlock);
        const float upper = 0.75F * peaks[3 * kBlock / 4];
        // A signal that is suddenly much louder is another one.
        lost_ = lost_ || (measurements_ > 0 && mode_ == Mode::follow && upper > 6 * power_);
        if (measurements_ == 0 || (lost_ && mode_ == Mode::follow))
            power_ = upper;
        std::fill_n(peaks, kBlock, std::numeric_limits<float>::max());
    }
    block.scale = 2 * snr() / amplitude();

    // An impulse would otherwise take over the phase reference.
    const float limit = 6 * power_ + 1e-32F;
    for (int k = 0; k < kBlock; ++k) {
        if (peaks[k] <= limit)
            continue;
        float peak = limit;
        for (int label = 0; label < kLabels; ++label)
            peak = std::max(peak, power(block.correlations.at(k, label)));
        const float gain = std::sqrt(limit) / std::sqrt(peak);
        for (int label = 0; label < kLabels; ++label) {
            block.correlations.re[k][label] *= gain;
            block.correlations.im[k][label] *= gain;
        }
    }
}

void SymbolTracker::choose_guess(Block& block, const PerGuess& totals)
{
    // A walk that has done badly is forgiven soon enough for one block with a phase jump to choose it.
    constexpr float kKept = 0.85F, kMostBehind = 10;
    // A strong signal has no use for a long memory of the phase, and is safer without it.
    const float strength = snr() * static_cast<float>(square(model_->fineness()));
    const int first = strength > 16 ? 3 : strength > 10 ? 2 : 0;
    for (int guess = 0; guess < kGuesses; ++guess)
        preference_[guess] = kKept * preference_[guess] + totals[guess];
    block.guess = static_cast<int>(std::max_element(preference_.begin() + first, preference_.end()) -
                                   preference_.begin());
    const float best = preference_[block.guess];
    for (float& value : preference_)
        value = std::clamp(value - best, -kMostBehind, 0.0F);
}

/// Looks for the signal's end, and returns the part of the block that holds the signal.
SymbolTracker::Run SymbolTracker::watch_presence(const Block& block)
{
    constexpr float kEdgeCost = 10;
    Run best{0, 0};
    float sum = kEdgeCost, best_sum = 0;
    for (int k = 0, first = 0; k < kBlock; ++k) {
        const float evidence =
            std::clamp(block.pass.gain[k][block.guess] - snr() - kLn2, -kMostEvidence, kMostEvidence);
        absence_ = std::max(absence_ - evidence, 0.0F);
        lost_ = lost_ || absence_ > kAbsenceLimit;
        if (absence_ == 0 && !lost_)
            signal_end_ = position_ + direction_ * (k + 1) * period();

        if ((sum += evidence) < 0) {
            sum = 0;
            first = k + 1;
        }
        if (const float total = sum + (k == kBlock - 1 ? kEdgeCost : 0); total > best_sum) {
            best_sum = total;
            best = {first, k + 1};
        }
    }
    return best;
}

void SymbolTracker::judge(const Block& block, bool strong)
{
    if (strong) {
        // It is plainly not noise, and is spared the work.
        significance_ = kStrongSignificance;
    } else if (usual_significance_ < 4 || significance_ < 3 || blocks_in_a_row_ < 16 ||
               blocks_in_a_row_ % 4 == 0) {
        // One that is well clear of noise is looked at now and then.
        const auto scores = model_->score(block.correlations, block.guesses);
        const auto& noise = model_->noise_scores(index_, spread_);
        const int looser = std::max(block.guess, 3);
        significance_ = std::max(noise.significance(scores, block.guess, block.guess),
                                 noise.significance(scores, looser, looser));
        if (measurements_ > 0 && clearance() < 1)
            significance_ = std::min(significance_, 0.0F);
    }
    surprised_ = surprised_ || significance_ < usual_significance_ - 3.5F;
    usual_significance_ += 0.25F * (significance_ - usual_significance_);
    // A block that is partly empty, or that holds an impulse, scores far below noise.
    insignificance_ = std::max(insignificance_ + kLeastSignificance - std::max(significance_, -0.5F), 0.0F);
    if (insignificance_ == 0 || strong) {
        insignificance_ = 0;
        significant_end_ = position_ + direction_ * 1.5 * kBlock * period();
    }
    lost_ = lost_ || insignificance_ > kInsignificanceLimit;
    if (lost_ && direction_ * (signal_end_ - significant_end_) > 0 &&
        insignificance_ > 2 * kLeastSignificance)
        signal_end_ = significant_end_;
}

/// The Kalman update at the block's centre. Only the information's lower triangle is read.
void SymbolTracker::correct(const Observation& seen)
{
    // Wrong decisions agree with the estimates that caused them, so a weak signal tells less than it seems
    // to.
    const double strength = snr() * square(model_->fineness()), worth = strength / (strength + 2);

    // Factoring the information as L D L' turns it into independent scalar measurements.
    const double timing_variance = covariance_[kTiming][kTiming];
    Matrix information = seen.information;
    Vector score = seen.score, change{};
    for (int i = 0; i < kErrors; ++i) {
        const double pivot = information[i][i];
        if (!(pivot > 1e-4 * seen.information[i][i] + 1e-6))
            continue;
        Vector row{}, gain{};
        for (int j = i; j < kErrors; ++j)
            row[j] = information[j][i] / pivot;
        double error = score[i] / pivot, variance = 1 / (worth * pivot);
        for (int j = i + 1; j < kErrors; ++j) {
            score[j] -= row[j] * score[i];
            for (int k = i + 1; k <= j; ++k)
                information[j][k] -= row[j] * row[k] * pivot;
        }
        for (int j = 0; j < kErrors; ++j) {
            for (int k = i; k < kErrors; ++k)
                gain[j] += covariance_[j][k] * row[k];
            variance += row[j] * gain[j];
            error -= row[j] * change[j];
        }
        for (int j = 0; j < kErrors; ++j) {
            change[j] += gain[j] * (error / variance);
            for (int k = 0; k < kErrors; ++k)
                covariance_[j][k] -= gain[j] * gain[k] * (1 / variance);
        }
    }

    // Corrections beyond what the filter expected show a clock that jumps or wanders, and widen the loop.
    const double expected = std::max(timing_variance - covariance_[kTiming][kTiming], 0.0);
    timing_unrest_ +=
        0.1 * (std::clamp(square(change[kTiming]) - 1.2 * expected, -0.002, 0.02) - timing_unrest_);

    const double nominal = model_->index(), most_carrier = kPi * model_->oversampling();
    const double leeway = (SymbolModel::kIndexTolerance + 0.1) * nominal;
    move(std::clamp(change[kTiming], -0.4, 0.4));
    carrier_ = std::clamp(carrier_ + change[kCarrier], -most_carrier, most_carrier);
    index_ = std::clamp(index_ + change[kIndex], nominal - leeway, nominal + leeway);
    spread_ = std::clamp(spread_ + change[kSpread], -0.3,
                         std::max(1.2 * model_->spread(), SymbolModel::spread_of(0.3)));
    stretch_ = std::clamp(stretch_ + change[kClock], -kMaxStretch, kMaxStretch);
}

void SymbolTracker::predict(double symbols)
{
    move(symbols);
    for (int other = 0; other < kErrors; ++other)
        covariance_[kTiming][other] += symbols * covariance_[kClock][other];
    for (int other = 0; other < kErrors; ++other)
        covariance_[other][kTiming] += symbols * covariance_[other][kClock];

    // A carrier whose phase wanders also drifts. A strong signal can afford the wide timing loop that an RC
    // oscillator needs: at its widest it follows a clock that moves by 0.3 % in 100 symbols.
    const double walk = std::min(model_->walks()[block_->guess], 0.35F);
    const double width = square(square(std::min(1.0, steadiness() * square(model_->fineness()) / 12)));
    const double unrest = std::max(timing_unrest_, 0.0);
    const Vector noise{3e-7 + 1e-4 * walk, (1e-8 + 2e-6 * walk) * square(index_), 1e-7 + 1e-5 * walk,
                       1e-6 + 2e-5 * width + unrest / kBlock, 1e-12 + 1e-7 * width + 1e-3 * unrest / kBlock};
    const Vector most{1, square(0.12 * index_), square(kSpreadDeviation), 0.1, square(0.01)};
    for (int i = 0; i < kErrors; ++i) {
        if (covariance_[i][i] < most[i])
            covariance_[i][i] += symbols * noise[i];
        // Through an endless tone the timing's variance would otherwise grow without bound.
        if (const double excess = covariance_[i][i] / (2 * most[i]); excess > 1) {
            for (int other = 0; other < kErrors; ++other) {
                covariance_[i][other] /= std::sqrt(excess);
                covariance_[other][i] /= std::sqrt(excess);
            }
        }
    }
}

/// A steady signal is measured in every other block, which saves a fifth of the time.
bool SymbolTracker::can_rest(Run run) const
{
    return blocks_in_a_row_ > 64 && blocks_in_a_row_ % 2 == 1 && run.last - run.first == kBlock &&
           !surprised_ && significance_ > 4 && timing_unrest_ < 1e-4 && block_->guess <= 3;
}

/// Gives up a signal that proves to be a bare carrier before it has proved to be data.
void SymbolTracker::confirm_data(Run run)
{
    if (significance_ < kLeastSignificance)
        return;
    const float lead = lead_over_tone(run);
    data_lead_ = std::max(data_lead_ + lead, 0.0F);
    best_data_lead_ = std::max(best_data_lead_, data_lead_);
    tone_lead_ = std::max(tone_lead_ - lead, 0.0F);
    if (mode_ == Mode::follow && tone_lead_ > 3 * kSureLead) {
        lost_ = true;
        signal_end_ = origin_;
    }
}

/// A carrier that stays on between the tones passes for a preamble, but a tone fits it better.
void SymbolTracker::watch_for_tone(Run run)
{
    constexpr float kAllowance = kBlock * kLn2 + 6, kLimit = 30;
    if (tone_doubt_ == 0) {
        if (changes_ < 20 || (blocks_in_a_row_ % 4 != 0 && !surprised_))
            return;
        data_end_ = position_;
    }
    tone_doubt_ = std::max(tone_doubt_ - lead_over_tone(run) - kAllowance, 0.0F);
    if (tone_doubt_ > kLimit && direction_ * (position_ - data_end_) > 1.5 * kBlock * period()) {
        lost_ = true;
        signal_end_ = data_end_;
    }
}

void SymbolTracker::learn(const Block& block, Run run)
{
    const bool is_louder = surprised_;
    const Labels labels = block.pass.trace(block.guess);
    changes_ = 0;
    for (int k = run.first; k < run.last; ++k)
        changes_ += (labels[k] ^ labels[k] >> 1) & 1;

    Observation seen;
    const bool is_enough = run.last - run.first >= kBlock / 4;
    run_end_ = position_ + direction_ * (is_enough ? run.last : kBlock) * period();
    if (is_enough) {
        observe_symbols(block, labels, run, seen);
        if (index_ <= SymbolModel::kWideIndex || timing_is_sure(block, seen))
            observe_turns(block, labels, run, seen);
    }
    const float strong_share = static_cast<float>(1 / (1 + kStrongSnr / square(model_->fineness())));
    judge(block, run.last - run.first >= 3 * kBlock / 4 && seen.noise_share() < strong_share);
    const bool is_spoilt = is_enough && seen.noise_share() > std::max(2.5F * noise_share(), strong_share / 2);
    surprised_ = surprised_ || is_spoilt;
    if (mode_ == Mode::explore && measurements_ > 1 &&
        (is_louder || (is_spoilt && noise_share() < strong_share))) {
        lost_ = true;
        return move(kBlock);
    }
    if (best_data_lead_ < kSureLead && (mode_ == Mode::follow || direction_ < 0))
        confirm_data(run);
    else if (mode_ == Mode::follow)
        watch_for_tone(run);
    predict(kBlock / 2.0);
    if (is_enough) {
        correct(seen);
        const float filled = static_cast<float>(run.last - run.first) / kBlock,
                    first = 1.0F / static_cast<float>(++measurements_);
        measurements_ = std::min(measurements_, 100);
        // A jump in the noise is believed at once, so that soft values fall with it.
        const bool is_worse = seen.noise_share() > 2.5F * noise_share();
        power_ += filled * std::max(first, std::clamp(snr() / 16, 0.15F, 0.7F)) * (seen.power - power_);
        const float rate = filled * std::max(first, is_worse ? 0.6F : 0.15F);
        level_noise_ += rate * (seen.level_noise - level_noise_);
        tilt_noise_ += rate * (seen.tilt_noise - tilt_noise_);
    }
    predict(kBlock / 2.0);
}

void SymbolTracker::describe(const Block& block, std::vector<Symbol>& out) const
{
    Symbol symbol{0,
                  0,
                  0,
                  static_cast<float>(carrier_ / (2 * kPi)),
                  static_cast<float>(index_),
                  static_cast<float>(std::min(SymbolModel::spread_of(std::max(spread_, 1e-9)), 2.0)),
                  1 / noise_share() - 1,
                  std::min(std::sqrt(block.guesses.walk[block.guess]), static_cast<float>(kPi)),
                  static_cast<float>(1 / (1 + stretch_) - 1),
                  0,
                  false};
    const auto symbols = out.insert(out.end(), kBlock, symbol);
    for (int k = 0; k < kBlock; ++k) {
        symbols[k].position = position_ + k * period();
        symbols[k].explained = (block.pass.gain[k][block.guess] - kLn2) / block.scale;
    }
}

float SymbolTracker::explained(double from, double until) const
{
    float sum = 0;
    for (int k = 0; k < kBlock; ++k) {
        const double centre = position_ - direction_ * (kBlock - k - 0.5) * period();
        const double share = std::clamp(std::min(centre - from, until - centre) / period() + 0.5, 0.0, 1.0);
        sum += static_cast<float>(share) * (block_->pass.gain[k][block_->guess] - kLn2);
    }
    return sum * static_cast<float>(1 + stretch_) / block_->scale;
}

void SymbolTracker::complete(std::vector<Symbol>& out)
{
    PerGuess soft[kBlock];
    backward_->run(soft);
    Symbol* symbols = out.data() + out.size() - static_cast<size_t>(backward_->blocks()) * kBlock;
    for (int block = 0; block < backward_->blocks(); ++block)
        for (int k = 0; k < kBlock; ++k)
            symbols[block * kBlock + k].soft = std::clamp(soft[k][block], -kMaxSoft, kMaxSoft);
    backward_->clear();
    backward_->add(block_->correlations, block_->scale, block_->guesses, block_->pass, block_->guess);
}

PerGuess SymbolTracker::detect(const Window& window, Block& block, bool for_output)
{
    read(window);
    filters_ = model_->filters(index_, spread_, direction_ < 0);
    const int oversampling = model_->oversampling();
    model_->correlate(samples_.view().part(oversampling / 2, int64_t{kBlock} * oversampling), *filters_,
                      block.correlations);
    set_level(block);
    block.guesses = PhaseGuesses(model_->walks(), index_);
    block.guesses.has_priors = for_output && !model_->priors().empty();
    for (int label = 0; label < kLabels && block.guesses.has_priors; ++label)
        block.guesses.priors[label].fill(model_->priors()[label]);
    return run_forward(block.correlations, block.scale, block.guesses, block.pass);
}

void SymbolTracker::advance(const Window& window, std::vector<Symbol>* out)
{
    Block& block = *block_;
    block.pass.before[0] = blocks_in_a_row_++ > 0 ? block.pass.before[kBlock] : Belief{};
    const PerGuess preference = preference_;
    choose_guess(block, detect(window, block, out != nullptr));
    if (out)
        describe(block, *out);

    const double start = position_, phase = phase_, end = position_ + kBlock * period();
    if (mode_ == Mode::hold) {
        move(kBlock);
    } else if (lost_) {
        // After a fade this long the count of symbols is lost anyway.
        constexpr int kLongestFade = 16;
        blocks_lost_ = std::min(blocks_lost_ + 1, kLongestFade);
        stretch_ = blocks_lost_ < kLongestFade ? stretch_ : 0;
        move(kBlock);
    } else if (const Run run = watch_presence(block); can_rest(run)) {
        predict(kBlock);
    } else {
        learn(block, run);
    }
    if (!out)
        return;

    // A block that turns out to have been off time, as with a wandering clock, is detected again.
    if (!lost_ && std::abs(position_ - end) > 0.1 / std::max(1.0, index_) * period()) {
        const bool was_surprised = surprised_;
        position_ -= kBlock * period();
        phase_ = phase + (position_ - start) * carrier_ / nominal_period_;
        preference_ = preference;
        choose_guess(block, detect(window, block, true));
        out->resize(out->size() - kBlock);
        describe(block, *out);
        move(kBlock);
        surprised_ = was_surprised;
    }
    if (!backward_)
        backward_ = std::make_unique<BackwardPass>();
    backward_->add(block.correlations, block.scale, block.guesses, block.pass, block.guess);
    if (backward_->full())
        complete(*out);
}

} // namespace gr::deeptrellis::gfsk

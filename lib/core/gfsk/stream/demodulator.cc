// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/stream/demodulator.h"

#include "core/dsp/fourier.h"
#include "core/require.h"

#include <cmath>

namespace gr::deeptrellis::gfsk {
namespace {

// The resampler thinks in hertz, so the symbol rate is called 1 MHz.
constexpr double kSymbolRate = 1e6;

constexpr int kTrialBlocks = 4;                                              // after a sighting
constexpr int kHeld = 16 * kBlock, kLookAhead = (kTrialBlocks + 2) * kBlock; // symbols
constexpr int kHistory = kHeld + 8 * kBlock;

// The sum of a trial's significances, each less the search's bias, that makes a lock.
constexpr float kLockSum = 5.5F;
constexpr int kShortestLock = 24, kFewestChanges = 4; // symbols

// In nats: by how much some stretch of a trial must be likelier as data than as a bare carrier.
constexpr float kLeadOverTone = 8;

const Demodulator::Settings& checked(const Demodulator::Settings& s)
{
    require(s.samples_per_symbol >= 1 && s.samples_per_symbol <= 1024,
            "samples a symbol must be 1 to 1024, not ", s.samples_per_symbol);
    s.check_signal();
    require(s.mod_index <= 2.5 || s.mod_index < s.samples_per_symbol, "a modulation index of ", s.mod_index,
            " needs more samples a symbol than that, not ", s.samples_per_symbol);
    require(std::abs(s.carrier) < s.samples_per_symbol / 2,
            "the carrier must be within half the sample rate");
    return s;
}

} // namespace

void Demodulator::Settings::check_signal() const
{
    require(bt >= 0.15 && bt <= 1000, "BT must be 0.15 to 1000, not ", bt);
    require(mod_index >= 0.1 && mod_index <= 8,
            "the modulation index must be 0.1 to 8, with either sign, not ", mod_index);
    require(max_carrier_offset >= 0 && max_carrier_offset <= 2,
            "the largest carrier offset must be 0 to 2 symbol rates, not ", max_carrier_offset);
    const auto& [deviation, priors] = learned;
    require(priors.empty() || priors.size() == kLabels, "a learned model must have 8 priors");
    for (const float prior : priors)
        require(std::abs(prior) < 100, "a learned prior must be within 100, not ", prior);
    require(deviation.empty() || (deviation.size() % kLabels == 0 && deviation.size() >= size_t{2} * kLabels),
            "a learned waveform must have 8 rows of at least 2 phases");
    for (const float phase : deviation)
        require(std::abs(phase) < 100, "a learned waveform's phases must be within 100 radians, not ", phase);
}

int Demodulator::Settings::oversampling() const
{
    constexpr double kFlat = 0.85; // share of the resampler's band
    const double band = (1 + SymbolModel::kIndexTolerance) * mod_index + 1.2 + 2 * max_carrier_offset;
    return 4 * static_cast<int>(std::ceil(band / kFlat / 4));
}

Demodulator::Demodulator(const Settings& settings)
    : model_(settings.bt, settings.mod_index, checked(settings).oversampling(), settings.learned),
      resampler_(settings.samples_per_symbol * kSymbolRate, model_.oversampling() * kSymbolRate,
                 {settings.carrier * kSymbolRate}),
      period_(settings.samples_per_symbol / resampler_.ratio()), search_(model_, settings.max_carrier_offset),
      tracker_(model_, period_, {0, 0, settings.mod_index, model_.spread()}),
      tape_(int64_t{-kHistory} * model_.oversampling(), 0), window_{{},
                                                                    int64_t{-kHistory} *
                                                                        model_.oversampling()},
      last_emitted_(-period_)
{
    tracker_.give_up();
}

void Demodulator::take_chunk()
{
    resampler_.seal();
    for (size_t frame = 0; frame < resampler_.frames(); ++frame)
        resampler_.transform(frame);
    window_.begin = std::max(window_.begin, static_cast<int64_t>(tracker_.position() - kHistory * period_));
    tape_.forget_before(window_.begin);
    resampler_.extract(0, tape_);
    resampler_.next_chunk();
    window_.samples = tape_.at(window_.begin, tape_.end() - window_.begin);
}

bool Demodulator::can_step() const
{
    return tracker_.position() + kLookAhead * period_ < static_cast<double>(tape_.end());
}

void Demodulator::push(const Complex* samples, size_t count, std::vector<Symbol>& symbols)
{
    pushed_ += count;
    for (size_t done = 0; done < count;) {
        done += resampler_.fill(samples + done, count - done);
        if (!resampler_.full())
            continue;
        take_chunk();
        while (can_step())
            step();
        emit(held_.size() - std::min<size_t>(held_.size(), kHeld), symbols);
    }
}

void Demodulator::finish(std::vector<Symbol>& symbols)
{
    const double end = static_cast<double>(pushed_) / resampler_.ratio();
    while (tracker_.position() < end + 2 * kBlock * period_) {
        if (can_step())
            step();
        else
            take_chunk();
    }
    tracker_.complete(held_);
    const auto is_inside = [&](const Symbol& symbol) { return symbol.position + period_ / 2 < end; };
    emit(std::partition_point(held_.begin(), held_.end(), is_inside) - held_.begin(), symbols);
}

/// Appends a block of symbols, marked with the lock as far as the signal reaches.
void Demodulator::advance(SymbolTracker& tracker, uint32_t lock, std::vector<Symbol>& symbols) const
{
    const bool was_lost = tracker.lost();
    tracker.advance(window_, &symbols);
    if (was_lost)
        return;
    for (auto symbol = symbols.end() - kBlock; symbol != symbols.end(); ++symbol)
        symbol->lock = lock;
    for (auto symbol = symbols.rbegin(); tracker.lost() && symbol != symbols.rend() && symbol->lock == lock &&
                                         symbol->position + period_ / 2 > tracker.signal_end();
         ++symbol)
        symbol->lock = 0;
}

bool Demodulator::wants_search()
{
    // A lock may be false, so it is checked after 2, 8, 32 and 128 blocks of data, and then every 512.
    bool is_due = false;
    if (!tracker_.lost() && tracker_.changes() >= kFewestChanges &&
        tracker_.changes() < kBlock - kFewestChanges) {
        const uint64_t age = ++data_blocks_;
        is_due = age == 2 || age == 8 || age == 32 || age == 128 || age % 512 == 0;
    }
    if (tracker_.lost() || tracker_.surprised() || is_due) {
        if (scans_left_ == 0) {
            search_.clear();
            const double from = std::min(tracker_.signal_end(), tracker_.position() - kBlock * period_);
            scanned_ = std::max(
                scanned_, static_cast<int64_t>(std::max(from, tracker_.position() - 4 * kBlock * period_)));
        }
        scans_left_ = 4;
    }
    return scans_left_ > 0;
}

void Demodulator::step()
{
    advance(tracker_, locks_, held_);
    if (!wants_search())
        return;
    const int length = kBlock * model_.oversampling();
    const auto is_due = [&] {
        return static_cast<double>(scanned_) + 0.5 * length < tracker_.position() &&
               scanned_ + length + model_.oversampling() <= tape_.end();
    };
    for (; scans_left_ > 0 && is_due(); scanned_ += length) {
        search_.scan(window_, scanned_);
        scans_left_ -= tracker_.lost() ? 0 : 1;
        consider(search_.candidates());
    }
}

/// Improves a sighting, follows it for some blocks, and turns round.
SymbolTracker Demodulator::explore(const Sighting& sighting)
{
    SymbolTracker tracker(model_, period_, sighting);
    tracker.set_mode(SymbolTracker::Mode::explore);
    for (int pass = 0; pass < 2; ++pass) {
        tracker.advance(window_);
        tracker.turn_round(tracker.run_end());
        tracker.reopen();
    }
    for (int block = 0; block < kTrialBlocks && !tracker.lost(); ++block)
        tracker.advance(window_);
    tracker.turn_round(tracker.lost()
                           ? std::max(tracker.signal_end(), sighting.position + kBlock * period_ / 2)
                           : tracker.position());
    return tracker;
}

/// Takes a tracker back to `from`. If it followed FSK, and neither noise nor a tone, this is how much it
/// explained before `until`.
std::optional<float> Demodulator::measure(SymbolTracker& tracker, double seen, double from,
                                          double until) const
{
    float sum = 0, best_sum = 0, explained = 0;
    int changes = 0;
    while (tracker.position() > from) {
        if (tracker.position() > seen + kBlock * period_ / 2)
            tracker.trust();
        else if (tracker.lost())
            break;
        tracker.advance(window_);
        sum = std::max(sum + tracker.significance() - SignalSearch::kBias, 0.0F);
        best_sum = tracker.is_steady() ? std::max(best_sum, sum) : best_sum;
        changes += tracker.changes();
        explained += tracker.explained(from, until);
    }
    const bool is_data = changes >= kFewestChanges && tracker.data_lead() > kLeadOverTone;
    return best_sum > kLockSum && is_data ? std::optional(explained) : std::nullopt;
}

/// The strongest tone's share of the power in the last two blocks that were searched.
float Demodulator::tone_share() const
{
    const int length = kBlock * model_.oversampling();
    const Samples part = window_.samples.part(scanned_ - length - window_.begin, int64_t{2} * length);
    std::vector<Complex> samples(part.size);
    float energy = 1e-30F;
    for (int64_t i = 0; i < part.size; ++i)
        energy += power(samples[i] = part[i]);
    return power(dsp::strongest_tone(samples, 8 * length, kPi).sum) /
           (energy * static_cast<float>(part.size));
}

void Demodulator::consider(const SignalSearch::Candidates& candidates)
{
    if (candidates.sightings.empty())
        return;
    const Sighting& first = candidates.sightings.front();
    // A signal that keeps surprising a tracker which no trial can beat is simply like that.
    const bool is_trusted = !tracker_.surprised() || challenges_ >= 3;
    if (!tracker_.lost() && is_trusted && search_.alike(first, tracker_.sighting(), tracker_.period()))
        return;
    // Trials are dear, and a bare carrier would call for them in every block.
    if (refused_tone_ > 0 && tone_share() > 0.9F * refused_tone_)
        return;
    refused_tone_ = 0;
    challenges_ = std::min(challenges_ + 1, 3);
    const double from = first.position - (candidates.blocks - 1) * kBlock * period_;
    std::vector<SymbolTracker> trials;
    trials.reserve(candidates.sightings.size());
    for (const Sighting& sighting : candidates.sightings)
        trials.push_back(explore(sighting));
    // The clearest trial knows best where the signal ends.
    const auto clearest = std::max_element(trials.begin(), trials.end(),
                                           [](const auto& a, const auto& b) { return a.snr() < b.snr(); });
    const double until = std::min(clearest->position(), first.position + 3 * kBlock * period_);
    SymbolTracker* best = nullptr;
    float most_explained = 0;
    for (SymbolTracker& trial : trials) {
        const auto explained = measure(trial, first.position, from, until);
        if (explained && (!best || *explained > most_explained)) {
            best = &trial;
            most_explained = *explained;
        }
    }
    if (best) {
        take_over(*best, first.position);
        search_.clear();
    } else if (tracker_.lost()) {
        search_.reject();
        const float share = clearest->data_lead() == 0 ? tone_share() : 0;
        refused_tone_ = share > 0.5F ? share : 0;
    }
}

/// `tracker` is on its way backwards, and its signal was seen in the block that begins at `seen`.
void Demodulator::take_over(SymbolTracker& tracker, double seen)
{
    const double earliest = std::max(last_emitted_ + period_ / 2, tracker_.position() - kHeld * period_);
    while (!tracker.lost() && tracker.position() > earliest)
        tracker.advance(window_);
    const double onset = std::max(tracker.lost() ? tracker.signal_end() : earliest, earliest);
    // A few symbols before the onset cost nothing, and the first symbols of a burst may have been misjudged.
    constexpr int kMargin = 4;
    tracker.turn_round(onset - kMargin * period_);
    std::vector<Symbol> fresh;
    while (fresh.size() < size_t{2} * kBlock ||
           tracker.position() < tracker_.position() - kBlock * period_ / 2) {
        // The first block may begin with the end of another signal.
        tracker.set_mode(fresh.empty() ? SymbolTracker::Mode::hold : SymbolTracker::Mode::follow);
        if (tracker.position() < seen || fresh.size() <= kBlock)
            tracker.trust();
        advance(tracker, locks_ + 1, fresh);
    }

    // The new symbols replace the old from the point after which they explain the most more.
    size_t splice = fresh.size(), old = held_.size();
    double lead = 0, best_lead = 0, compared = 0, best_compared = 0;
    for (size_t at = fresh.size(); at-- > 0 && fresh[at].position > earliest;) {
        Symbol& symbol = fresh[at];
        while (old > 0 && held_[old - 1].position > symbol.position + period_ / 2)
            --old;
        // The old signal too may have gone on a little longer than it seemed to.
        if (old == 0 || (held_[old - 1].lock == 0 && held_[old - std::min<size_t>(old, kMargin)].lock == 0)) {
            lead += symbol.lock != 0 && symbol.position > onset - period_ / 2
                        ? 0.5 * std::abs(symbol.explained)
                        : 0;
        } else if (held_[old - 1].position > symbol.position - period_) {
            lead += symbol.explained - held_[old - 1].explained;
            compared += std::abs(symbol.explained);
        }
        if (lead >= best_lead) {
            best_lead = lead;
            best_compared = compared;
            splice = at;
        }
        if (symbol.position < onset - period_ / 2)
            symbol.lock = 0;
    }
    // Two trackers on one signal differ by less than this, and by less still if it is strong.
    const double margin =
        (0.015 * best_compared + (tracker_.lost() ? 0 : 2 * std::abs(fresh.back().explained))) *
        std::min(1.0F, 5 / tracker.snr());
    if (splice == fresh.size() || best_lead <= margin)
        return;
    const auto is_locked = [](const Symbol& symbol) { return symbol.lock != 0; };
    if (std::count_if(fresh.begin() + static_cast<int64_t>(splice), fresh.end(), is_locked) < kShortestLock)
        return;
    // The last block must stay whole, since the tracker has yet to complete it.
    splice = std::min(splice, fresh.size() - kBlock);
    tracker.complete(fresh);
    tracker_.complete(held_);
    while (!held_.empty() && held_.back().position > fresh[splice].position - period_ / 2)
        held_.pop_back();
    // What is left of a false lock may be too short to call one.
    const auto other = std::find_if(held_.rbegin(), held_.rend(),
                                    [&](const Symbol& symbol) { return symbol.lock != locks_; });
    if (other - held_.rbegin() < kShortestLock && (other != held_.rend() || last_emitted_ <= -period_))
        std::for_each(held_.rbegin(), other, [](Symbol& symbol) { symbol.lock = 0; });
    held_.insert(held_.end(), fresh.begin() + static_cast<int64_t>(splice), fresh.end());
    tracker_ = std::move(tracker);
    ++locks_;
    data_blocks_ = challenges_ = 0;
    scans_left_ = tracker_.lost() ? scans_left_ : 0;
}

/// In radians a sample, as a discriminator would give it.
float Demodulator::frequency_at(double centre) const
{
    centre -= static_cast<double>(window_.begin);
    const double reach = 0.6 * period_;
    const Samples& x = window_.samples;
    Complex turn;
    for (int64_t n = std::max<int64_t>(std::llround(centre - reach), 1);
         n <= std::min<int64_t>(std::llround(centre + reach), x.size - 2); ++n) {
        const auto weight =
            static_cast<float>(std::max(reach - std::abs(static_cast<double>(n) - centre), 0.0));
        turn +=
            std::min(weight, static_cast<float>(reach / 2)) * (x[n + 1] + x[n]) * std::conj(x[n] + x[n - 1]);
    }
    return std::arg(turn);
}

void Demodulator::emit(size_t count, std::vector<Symbol>& symbols)
{
    four_levels_.check(held_, 0, count, [&](const Symbol& symbol, double late) {
        return frequency_at(symbol.position + (0.5 + late) * period_);
    });
    const double ratio = resampler_.ratio();
    const auto end = held_.begin() + static_cast<int64_t>(count);
    if (count > 0)
        last_emitted_ = held_[count - 1].position;
    for (auto symbol = symbols.insert(symbols.end(), held_.begin(), end); symbol != symbols.end(); ++symbol) {
        symbol->position *= ratio;
        symbol->soften_if_unlocked();
    }
    held_.erase(held_.begin(), end);
}

} // namespace gr::deeptrellis::gfsk

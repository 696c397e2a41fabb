// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/search/tracking_search.h"

#include "core/dsp/resampler.h"

namespace gr::deeptrellis::gfsk {
namespace {

using Table = SurvivorTable;

constexpr int kBlockSymbols = 32;
constexpr float kTwoPi = 2 * kPi;

// Beyond this ratio of signal to noise in a symbol, a real transmitter's faults outweigh the noise.
constexpr float kMaxCostSnr = 16, kMinSnr = 0.02F;

// Steps over which the noise is averaged.
constexpr float kNoiseMemory = 96;

/// Close to ln(1 + exp(-margin)).
float doubt_of(float margin)
{
    const float nearness = std::max(1 - margin / 6, 0.0F), squared = nearness * nearness;
    return 0.69F * squared * squared;
}

} // namespace

TrackingSearch::TrackingSearch(Samples samples, const Lock& lock, const Dynamics& dynamics,
                               const ResidualDensity* density)
    : samples_(samples), density_(density), echoes_(lock.echoes), covariance_(dynamics.start, dynamics.noise),
      timing_(dynamics.timing, dynamics.clock, dynamics.clock_noise), position_(lock.position),
      samples_per_symbol_(lock.samples_per_symbol), nominal_samples_per_symbol_(lock.samples_per_symbol),
      amplitude_(lock.amplitude), noise_(lock.noise), most_snr_(dynamics.most_snr),
      amplitude_memory_(dynamics.amplitude_memory)
{
    *field(Table::phase) = lock.carrier.phase;
    *field(Table::frequency) = lock.carrier.frequency;
    *field(Table::slope) = lock.carrier.slope;
    *field(Table::index) = lock.index;
    *field(Table::index_variance) = dynamics.index;
    *field(Table::history) = static_cast<float>(lock.history);
}

void TrackingSearch::Evidence::add(const BranchCosts::Evidence& step, float amplitude)
{
    const float above = std::clamp(step.level / amplitude - 1, -100.0F, 100.0F);
    timing_score += step.timing_score;
    timing_information += step.timing_information;
    excess += above;
    excess_squared += above * above;
    least_excess = std::min(least_excess, above);
    across_squared += std::min(step.quadrature * step.quadrature / (amplitude * amplitude), 1e4F);
}

void TrackingSearch::align_clock_with(const Waveforms& waveforms)
{
    // The carrier is kept for the middle of the next step.
    const float time = 0.5F * waveforms.symbols() - lead_;
    for (const auto first : {Table::phase, Table::phase_by_index}) {
        float &phase = survivors_.values[first][0], &frequency = survivors_.values[first + 1][0];
        Motion motion{phase, frequency, survivors_.values[first + 2][0]};
        motion.advance(time);
        phase = motion.phase;
        frequency = motion.frequency;
    }
    covariance_.advance(time);
    lead_ += time;
}

BranchCosts TrackingSearch::load(const Waveforms& waveforms, size_t steps_left, bool half_only)
{
    thread_local SampleBuffer samples;
    const int steps = static_cast<int>(std::min<size_t>(steps_left, kBlockSymbols / waveforms.symbols()));
    const float frequency = field(Table::frequency)[best_] + field(Table::slope)[best_] * (steps - 1) * lead_;
    const int count = steps * waveforms.samples(), oversampling = waveforms.shape().oversampling;
    const int stride = static_cast<int>(std::lround(nominal_samples_per_symbol_)) / oversampling;
    const double first = samples_per_symbol_ * steps * lead_ - stride * (count - 1) / 2.0;
    const double per_sample = frequency / samples_per_symbol_;
    dsp::resample(samples_, {position_ + first, stride, count, per_sample * first, per_sample}, samples);
    for (int i = count / 2; half_only && i < count; ++i)
        samples.re[i] = samples.im[i] = 0;

    const BranchCosts::Block block{samples.view(), waveforms, waveforms.nearest(field(Table::index)[best_]),
                                   frequency, symbols_};
    if (density_)
        return {block, *density_};
    const float index = field(Table::index)[best_];
    constexpr float kSameIndex = 0.005F;
    if (echoes_ && !(echo_table_ && std::abs(echo_table_->index() - index) < kSameIndex))
        echo_table_ = std::make_shared<EchoTable>(*echoes_, index);
    const float symbol_energy = amplitude_ * amplitude_ * oversampling;
    const float noise = std::min(noise_ * oversampling / 2, symbol_energy / kMinSnr);
    return {block, amplitude_, std::max(noise, symbol_energy / kMaxCostSnr),
            std::max(noise, symbol_energy / most_snr_), echo_table_.get()};
}

unsigned TrackingSearch::history(const ExpectedPhases& expected, int step, int state) const
{
    return echoes_ ? static_cast<unsigned>(expected.history[step][state]) : 0;
}

void TrackingSearch::follow(const Waveforms& waveforms, const std::vector<uint8_t>& labels,
                            std::vector<Complex>* aligned)
{
    align_clock_with(waveforms);
    ExpectedPhases expected;
    for (size_t done = 0; done < labels.size();) {
        BranchCosts block = load(waveforms, labels.size() - done);
        follow_block(block, &labels[done], covariance_, survivors_, expected);
        find_best();
        Evidence seen;
        for (int step = 0; step < block.steps(); ++step, ++done) {
            const Complex undo(expected.re[step][0], expected.im[step][0]);
            block.select(step);
            seen.add(block.evidence(labels[done], undo, history(expected, step, 0)), amplitude_);
            for (int i = 0; aligned && i < waveforms.samples(); ++i)
                aligned->push_back(block.aligned(i, labels[done], undo));
        }
        learn_from(block, seen);
    }
}

void TrackingSearch::enter(const Waveforms& waveforms, const ShiftTrellis& trellis, int state)
{
    align_clock_with(waveforms);
    waveforms_ = &waveforms;
    trellis_ = &trellis;
    lattice_ = Lattice(trellis);
    for (auto& values : survivors_.values)
        std::fill_n(values + 1, states() - 1, values[0]);
    std::fill_n(field(Table::cost), states(), kUnreachable);
    field(Table::cost)[best_ = state] = 0;
}

void TrackingSearch::extend(const int8_t* bits, size_t count)
{
    ExpectedPhases expected;
    for (size_t done = 0; done < count;) {
        BranchCosts block = load(*waveforms_, count - done);
        const int first = lattice_.steps();
        search_block(block, *trellis_, bits + done, covariance_, survivors_, lattice_.grow(block.steps()),
                     expected);
        find_best();
        Evidence seen;
        for (int step = block.steps() - 1, state = best_; step >= 0; --step) {
            const int branch = lattice_.winner(first + step, state);
            block.select(step);
            seen.add(block.evidence(trellis_->labels()[branch],
                                    {expected.re[step][state], expected.im[step][state]},
                                    history(expected, step, state)),
                     amplitude_);
            doubt_ += doubt_of(lattice_.margin(first + step, state));
            state = branch / 2;
        }
        learn_from(block, seen);
        done += block.steps();
    }
}

void TrackingSearch::close()
{
    if (echoes_)
        return;
    ExpectedPhases expected;
    BranchCosts block = load(*waveforms_, 1, true);
    const int8_t zero = 0;
    search_block(block, *trellis_, &zero, covariance_, survivors_, lattice_.grow(1), expected);
    find_best();
}

void TrackingSearch::find_best()
{
    float* costs = field(Table::cost);
    best_ = static_cast<int>(std::min_element(costs, costs + states()) - costs);
    const float lowest = costs[best_];
    for (int state = 0; state < states(); ++state)
        costs[state] = std::min(kUnreachable, costs[state] - lowest);
    cost_ += lowest;
}

void TrackingSearch::learn_from(const BranchCosts& block, const Evidence& seen)
{
    const int steps = block.steps(), symbols = steps * block.waveforms().symbols();

    // Limits keep a lost track, or a jump in level, from running off the input.
    constexpr double kMaxShift = 0.25, kMaxClockError = 0.02;
    constexpr float kMaxFrequency = kPi, kMaxSlope = 0.02F;
    const auto correction = timing_.measure(seen.timing_score, seen.timing_information, symbols);
    const double shift = std::clamp(correction.timing, -kMaxShift, kMaxShift);
    position_ += (symbols + shift) * samples_per_symbol_;
    samples_per_symbol_ = std::clamp(samples_per_symbol_ * (1 + correction.clock),
                                     nominal_samples_per_symbol_ * (1 - kMaxClockError),
                                     nominal_samples_per_symbol_ * (1 + kMaxClockError));
    for (int state = 0; state < states(); ++state) {
        float &phase = field(Table::phase)[state], &frequency = field(Table::frequency)[state];
        phase += static_cast<float>(shift) * frequency;
        phase -= kTwoPi * static_cast<int>(phase * (1 / kTwoPi));
        frequency = std::clamp(frequency, -kMaxFrequency, kMaxFrequency);
        field(Table::slope)[state] = std::clamp(field(Table::slope)[state], -kMaxSlope, kMaxSlope);
    }

    // Noise is read from the spread of the amplitude, which phase errors hardly touch.
    const float mean = seen.excess / steps, spread = std::max(seen.excess_squared - seen.excess * mean, 0.0F);
    const float noise_sum = spread * amplitude_ * amplitude_ * 4 * block.waveforms().symbols();
    totals_.level += amplitude_ * (1 + mean) * symbols;
    totals_.frequency += block.frequency() * symbols;
    totals_.noise += noise_sum;
    totals_.least_excess = std::min(totals_.least_excess, seen.least_excess);
    totals_.jitter += seen.across_squared - spread;
    totals_.noise_count += steps - 1;
    symbols_ += symbols;
    noise_ = (kNoiseMemory * noise_ + noise_sum) / (kNoiseMemory + steps - 1);
    constexpr float kFaintest = 1e-15F;
    amplitude_ *= 1 + std::max(mean, -1.0F) * symbols / (amplitude_memory_ + symbols);
    amplitude_ = std::max(amplitude_, kFaintest);
}

Measurement TrackingSearch::measurement() const
{
    constexpr double kLowestSnr = 1e-3, kHighestSnr = 1e6;
    const double amplitude = std::max(totals_.level / symbols_, 1e-18);
    const double noise = std::max(totals_.noise / totals_.noise_count, 1e-36);
    const double snr = std::clamp(2 * amplitude * amplitude / noise, kLowestSnr, kHighestSnr);
    return {static_cast<float>(amplitude),
            static_cast<float>(snr),
            static_cast<float>(totals_.frequency / symbols_),
            survivors_.values[Table::index][best_],
            static_cast<float>(totals_.jitter / std::max(totals_.noise_count, 1.0)),
            1 + totals_.least_excess};
}

} // namespace gr::deeptrellis::gfsk

#include "core/gfsk/tracking_search.h"

#include "core/dsp/resampler.h"

#include <limits>

namespace gr::deeptrellis::gfsk {
namespace {

constexpr int kBlockSymbols = 32;
constexpr float kTwoPi = 2 * kPi;
constexpr float kMaxPhaseError = 1.5F;

// Beyond these ratios of signal to noise in a symbol, a real transmitter's faults outweigh the noise.
constexpr float kMaxCostSnr = 16, kMaxTrackingSnr = 100, kMinSnr = 0.02F;

// Symbols over which the amplitude, and steps over which the noise, are averaged.
constexpr float kAmplitudeMemory = 128, kNoiseMemory = 96;

constexpr int kCircleSteps = 1024;
const std::array<Complex, kCircleSteps> kCircle = [] {
    std::array<Complex, kCircleSteps> circle;
    for (int i = 0; i < kCircleSteps; ++i)
        circle[i] = phasor(-2 * kPi * i / kCircleSteps);
    return circle;
}();

/// exp(-j angle), for angles within a few thousand radians.
Complex undoing(float angle)
{
    constexpr float kKeepPositive = 1024 * kCircleSteps + 0.5F;
    return kCircle[static_cast<int64_t>(angle * (kCircleSteps / kTwoPi) + kKeepPositive) &
                   (kCircleSteps - 1)];
}

/// Close to ln(1 + exp(-margin)).
float doubt_of(float margin)
{
    const float nearness = std::max(1 - margin / 6, 0.0F), squared = nearness * nearness;
    return 0.69F * squared * squared;
}

} // namespace

TrackingSearch::TrackingSearch(Samples samples, const Lock& lock, const Dynamics& dynamics,
                               const ResidualDensity* density)
    : samples_(samples), density_(density), survivors_(1), covariance_(dynamics.start, dynamics.noise),
      timing_(dynamics.timing, dynamics.clock, dynamics.clock_noise), position_(lock.position),
      samples_per_symbol_(lock.samples_per_symbol), nominal_samples_per_symbol_(lock.samples_per_symbol),
      amplitude_(lock.amplitude), noise_(lock.noise)
{
    survivors_.front().carrier = {lock.carrier, lock.index, {}, dynamics.index};
}

TrackingSearch::Block TrackingSearch::load(const Waveforms& waveforms, size_t steps_left)
{
    const float half_step = 0.5F * waveforms.symbols();
    if (lead_ != half_step) {
        for (Survivor& survivor : survivors_)
            survivor.carrier.advance(half_step - lead_, 0);
        covariance_.advance(half_step - lead_);
        lead_ = half_step;
    }
    const int steps = static_cast<int>(std::min<size_t>(steps_left, kBlockSymbols / waveforms.symbols()));
    const Carrier& best = survivors_.front().carrier;
    const float frequency = best.motion.frequency + best.motion.slope * (steps - 1) * half_step;

    const int count = steps * waveforms.samples();
    const int stride =
        static_cast<int>(std::lround(nominal_samples_per_symbol_)) / waveforms.shape().oversampling;
    const double first = samples_per_symbol_ * steps * half_step - stride * (count - 1) / 2.0;
    const double per_sample = frequency / samples_per_symbol_;
    dsp::resample(samples_, {position_ + first, stride, count, per_sample * first, per_sample}, block_);
    return {waveforms, waveforms.nearest(best.index), steps, frequency};
}

template <typename Run>
void TrackingSearch::with_costs(const Block& block, const Run& run)
{
    if (density_) {
        LearnedCosts costs(block_.view(), block.waveforms, block.weights, *density_);
        run(costs);
        return;
    }
    const float symbol_energy = amplitude_ * amplitude_ * block.waveforms.shape().oversampling;
    const float noise = std::min(noise_ * block.waveforms.shape().oversampling / 2, symbol_energy / kMinSnr);
    GaussianCosts costs(block_.view(), block.waveforms, block.weights, amplitude_,
                        std::max(noise, symbol_energy / kMaxCostSnr),
                        std::max(noise, symbol_energy / kMaxTrackingSnr));
    run(costs);
}

inline void TrackingSearch::take(Survivor& survivor, const Block& block, int label, const Fit& fit,
                                 float information, const Gain& gain) const
{
    const Waveforms& waveforms = block.waveforms;
    const float error = std::clamp(fit.phase_score / information, -kMaxPhaseError, kMaxPhaseError);
    survivor.carrier.correct(error, waveforms.mean_phase(label), gain, waveforms.shape().min_index,
                             waveforms.shape().max_index);
    survivor.carrier.advance(waveforms.symbols(), waveforms.turn(label));

    // Measured from the running amplitude, so that the squares keep their precision on a strong signal.
    const float excess = std::clamp(fit.level / amplitude_ - 1, -100.0F, 100.0F);
    survivor.evidence.timing_score += fit.timing_score;
    survivor.evidence.timing_information += information * block.weights.mean_squares[label];
    survivor.evidence.level += excess;
    survivor.evidence.level_squared += excess * excess;
}

void TrackingSearch::follow(const Waveforms& waveforms, const std::vector<uint8_t>& labels,
                            std::vector<Complex>* aligned)
{
    survivors_.resize(1);
    for (size_t done = 0; done < labels.size();) {
        const Block block = load(waveforms, labels.size() - done);
        with_costs(block, [&](auto& costs) {
            Survivor& only = survivors_.front();
            for (int step = 0; step < block.steps; ++step) {
                const int label = labels[done + step];
                const float time = (step + 0.5F) * waveforms.symbols();
                costs.select(step, symbols_ + time);
                const Complex undo = undoing(only.carrier.motion.phase - block.frequency * time +
                                             only.carrier.index * waveforms.mean_phase(label));
                for (int i = 0; aligned && i < waveforms.samples(); ++i)
                    aligned->push_back(block_.view()[step * waveforms.samples() + i] * undo *
                                       block.weights.values.view()[i * waveforms.columns() + label]);
                const Fit fit = costs.fit(label, undo);
                cost_ += fit.cost;
                take(only, block, label, fit, costs.information(),
                     covariance_.measure(1 / costs.information()));
                covariance_.advance(waveforms.symbols());
            }
        });
        learn_from(block);
        done += block.steps;
    }
}

template <typename Costs>
void TrackingSearch::search(const Block& block, Costs& costs, const BitTrellis& trellis, const int8_t* bits)
{
    struct Arrival {
        Fit fit;
        float cost;
        int from, bit, label;
        float rival_cost;
        int rival_from, rival_bit;
    };
    constexpr float kNever = std::numeric_limits<float>::infinity();
    Arrival arrivals[kMaxStates];
    const Waveforms& waveforms = block.waveforms;

    for (int step = 0; step < block.steps; ++step, ++steps_) {
        const float time = (step + 0.5F) * waveforms.symbols();
        costs.select(step, symbols_ + time);
        const int first_bit = bits[step] == 1, last_bit = bits[step] != 0;
        uint64_t reached = 0;
        float lowest = kNever;
        int best_state = trellis[survivors_.front().state][first_bit].next;
        for (int from = 0; from < static_cast<int>(survivors_.size()); ++from) {
            const Survivor& survivor = survivors_[from];
            const float phase = survivor.carrier.motion.phase - block.frequency * time;
            for (int bit = first_bit; bit <= last_bit; ++bit) {
                const auto [next, label] = trellis[survivor.state][bit];
                const Fit fit =
                    costs.fit(label, undoing(phase + survivor.carrier.index * waveforms.mean_phase(label)));
                const float cost = survivor.cost + fit.cost;
                Arrival& arrival = arrivals[next];
                if (!((reached >> next) & 1)) {
                    arrival = {fit, cost, from, bit, label, kNever, 0, 0};
                } else if (cost < arrival.cost) {
                    arrival = {fit, cost, from, bit, label, arrival.cost, arrival.from, arrival.bit};
                } else if (cost < arrival.rival_cost) {
                    arrival.rival_cost = cost;
                    arrival.rival_from = from;
                    arrival.rival_bit = bit;
                }
                reached |= uint64_t{1} << next;
                best_state = cost < lowest ? next : best_state;
                lowest = std::min(lowest, cost);
            }
        }

        const float information = costs.information();
        const Gain gain = covariance_.measure(1 / information);
        covariance_.advance(waveforms.symbols());
        successors_.clear();
        const auto keep = [&](int state) {
            const Arrival& arrival = arrivals[state];
            Survivor& next = successors_.emplace_back(survivors_[arrival.from]);
            const float margin = arrival.rival_cost - arrival.cost;
            take(next, block, arrival.label, arrival.fit, information, gain);
            next.cost = arrival.cost - lowest;
            next.doubt += doubt_of(margin);
            next.state = state;
            next.node = lattice_.add({next.node, survivors_[arrival.rival_from].node, margin, steps_,
                                      static_cast<uint8_t>(arrival.bit),
                                      static_cast<uint8_t>(arrival.rival_bit), margin < beam_});
        };
        keep(best_state);
        for (reached &= ~(uint64_t{1} << best_state); reached; reached &= reached - 1)
            if (const int state = __builtin_ctzll(reached); arrivals[state].cost - lowest < beam_)
                keep(state);
        survivors_.swap(successors_);
        cost_ += lowest;
    }
}

void TrackingSearch::extend(const Waveforms& waveforms, const BitTrellis& trellis, const int8_t* bits,
                            size_t count)
{
    for (size_t done = 0; done < count;) {
        const Block block = load(waveforms, count - done);
        with_costs(block, [&](auto& costs) { search(block, costs, trellis, bits + done); });
        learn_from(block);
        done += block.steps;
    }
}

void TrackingSearch::close(const Waveforms& waveforms, const BitTrellis& trellis)
{
    const Block block = load(waveforms, 1);
    std::fill(block_.re.begin() + waveforms.samples() / 2, block_.re.end(), 0.0F);
    std::fill(block_.im.begin() + waveforms.samples() / 2, block_.im.end(), 0.0F);
    const int8_t zero = 0;
    with_costs(block, [&](auto& costs) { search(block, costs, trellis, &zero); });
}

void TrackingSearch::learn_from(const Block& block)
{
    const Evidence seen = survivors_.front().evidence;
    const int symbols = block.steps * block.waveforms.symbols();

    // Limits keep a lost track, or a jump in level, from running off the input.
    constexpr double kMaxShift = 0.25, kMaxClockError = 0.02;
    constexpr float kMaxFrequency = kPi, kMaxSlope = 0.02F;
    const auto correction = timing_.measure(seen.timing_score, seen.timing_information, symbols);
    const double shift = std::clamp(correction.timing, -kMaxShift, kMaxShift);
    position_ += (symbols + shift) * samples_per_symbol_;
    samples_per_symbol_ = std::clamp(samples_per_symbol_ * (1 + correction.clock),
                                     nominal_samples_per_symbol_ * (1 - kMaxClockError),
                                     nominal_samples_per_symbol_ * (1 + kMaxClockError));
    for (Survivor& survivor : survivors_) {
        Motion& motion = survivor.carrier.motion;
        motion.phase += static_cast<float>(shift) * motion.frequency;
        motion.phase -= kTwoPi * static_cast<int>(motion.phase / kTwoPi);
        motion.frequency = std::clamp(motion.frequency, -kMaxFrequency, kMaxFrequency);
        motion.slope = std::clamp(motion.slope, -kMaxSlope, kMaxSlope);
        survivor.evidence = {};
    }

    // Noise is read from the spread of the amplitude, which phase errors hardly touch.
    const float mean = seen.level / block.steps,
                spread = std::max(seen.level_squared - seen.level * mean, 0.0F);
    const float noise_sum = spread * amplitude_ * amplitude_ * 4 * block.waveforms.symbols();
    totals_.level += amplitude_ * (1 + mean) * symbols;
    totals_.frequency += block.frequency * symbols;
    totals_.noise += noise_sum;
    totals_.noise_count += block.steps - 1;
    symbols_ += symbols;
    noise_ = (kNoiseMemory * noise_ + noise_sum) / (kNoiseMemory + block.steps - 1);
    constexpr float kFaintest = 1e-15F;
    amplitude_ *= 1 + std::max(mean, -1.0F) * symbols / (kAmplitudeMemory + symbols);
    amplitude_ = std::max(amplitude_, kFaintest);
}

std::vector<Lattice::End> TrackingSearch::ends() const
{
    std::vector<Lattice::End> result;
    result.reserve(survivors_.size());
    for (const Survivor& survivor : survivors_)
        result.push_back({survivor.node, survivor.cost});
    return result;
}

Measurement TrackingSearch::measurement() const
{
    constexpr double kLowestSnr = 1e-3, kHighestSnr = 1e6;
    const double amplitude = std::max(totals_.level / symbols_, 1e-18);
    const double noise = std::max(totals_.noise / totals_.noise_count, 1e-36);
    const double snr = std::clamp(2 * amplitude * amplitude / noise, kLowestSnr, kHighestSnr);
    return {static_cast<float>(amplitude), static_cast<float>(snr),
            static_cast<float>(totals_.frequency / symbols_), survivors_.front().carrier.index};
}

} // namespace gr::deeptrellis::gfsk

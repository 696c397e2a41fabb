// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/decode/symbol_search.h"

#include "core/dsp/fourier.h"

namespace gr::deeptrellis::ble {
namespace {

constexpr float kHalfTurn = static_cast<float>(kPi), kImpossible = 1e9F;
constexpr int kFittedSymbols = 40;
// A network errs alike on neighbouring symbols, so even a sure one tells the phase only to this variance.
// Packet error rates hardly change from 0.08 to 0.5.
constexpr float kLeastVariance = 0.2F;

/// The symbols of a step, from the label that signal_model() gives its branch.
std::array<uint8_t, 2 * kChipSymbols> symbols_of(Phy phy, int label)
{
    const uint8_t first = (label >> 1) & 1, last = label & 1;
    if (phy != Phy::s8)
        return {is_coded(phy) ? first : last, last};
    const uint8_t not_first = first ^ 1, not_last = last ^ 1;
    return {first, first, not_first, not_first, last, last, not_last, not_last};
}

/// A pull's direction, shortened as far as it is in doubt: about the mean of its von Mises density.
Complex expected_phasor(Complex pull) { return pull / std::sqrt(power(pull) + 4); }

} // namespace

SymbolCosts SymbolCosts::of(const float* costs, int classes)
{
    if (classes == 2)
        return {{costs[0], costs[1]}, {}};
    SymbolCosts result{};
    for (const int bit : {0, 1}) {
        const float east = costs[bit], north = costs[2 + bit], west = costs[4 + bit], south = costs[6 + bit];
        result.mean[bit] = (east + north + west + south) / 4;
        result.pull[bit] = {(west - east) / 2, (south - north) / 2};
    }
    return result;
}

SymbolSearch::SymbolSearch(const std::vector<SymbolCosts>& costs, int first, const Bits& known,
                           const gfsk::Dynamics& dynamics)
    : costs_(&costs), next_(first), covariance_({0.15F, 3e-4F, dynamics.start.slope}, dynamics.noise),
      most_index_error_(std::max(0.07F, 2.2F * std::sqrt(dynamics.index)))
{
    // The test suite's wobble, and the error of synchronisation.
    constexpr double kMostRadians = 0.45;
    // One confident mistake should not outweigh the rest.
    constexpr float kMostSymbolLoss = 4, kLossBySigns = 0.1F;
    std::vector<Complex> carrier;
    Complex sent = 1;
    for (int i = 0; i < std::min<int>(kFittedSymbols, known.size()); ++i) {
        sent *= Complex(0, known[i] ? 1 : -1);
        carrier.push_back(expected_phasor(costs[first + i].pull[known[i]]) * std::conj(sent));
    }
    const dsp::Tone tone = dsp::strongest_tone(carrier, 256, kMostRadians);
    const float frequency = tone.sum == Complex() ? 0 : static_cast<float>(tone.frequency);
    Survivor start{{std::arg(tone.sum), frequency, 0}, {}, 0, dynamics.index, 0, 0};
    start.carrier.advance(-(static_cast<float>(carrier.size()) + 1) / 2);
    survivors_ = {start};

    float log_loss = 0, wrong = 0;
    for (const uint8_t symbol : known) {
        const SymbolCosts& here = costs[next_];
        const double before = cost_;
        follow({symbol});
        const auto along = static_cast<float>(here.mean[symbol] - (cost_ - before));
        const float margin = 2 * along + here.mean[symbol ^ 1] - here.mean[symbol];
        log_loss += std::log1p(std::exp(std::min(-margin, kMostSymbolLoss)));
        wrong += static_cast<float>(margin <= 0);
    }
    const auto count = static_cast<float>(known.size());
    known_loss_ = std::min(log_loss / count, kLossBySigns + kMostSymbolLoss * wrong / count);
}

float SymbolSearch::weight(int symbol) const
{
    if (symbol >= static_cast<int>(costs_->size()))
        return 0;
    const auto& pull = (*costs_)[symbol].pull;
    return power(expected_phasor((pull[0] + pull[1]) / 2.0F)) / kLeastVariance;
}

void SymbolSearch::pass(Survivor& survivor, const uint8_t* symbols, int count) const
{
    survivor.phase_error = 0;
    for (int i = 0; i < count; ++i) {
        const float turn = symbols[i] ? kHalfTurn : -kHalfTurn;
        survivor.carrier.advance(1);
        survivor.sensitivity.advance(1);
        survivor.carrier.phase += turn / 2;
        survivor.sensitivity.phase += turn;
        if (next_ + i >= static_cast<int>(costs_->size()))
            continue;
        const SymbolCosts& here = (*costs_)[next_ + i];
        const float phase = survivor.carrier.phase + survivor.sensitivity.phase * survivor.index_error;
        const float cosine = std::cos(phase), sine = std::sin(phase);
        const Complex pull = here.pull[symbols[i]];
        survivor.cost += here.mean[symbols[i]] - pull.real() * cosine - pull.imag() * sine;
        survivor.phase_error += (pull.imag() * cosine - pull.real() * sine) / std::sqrt(power(pull) + 4);
    }
}

void SymbolSearch::correct(std::vector<Survivor>& survivors, int count)
{
    float information = 1e-6F;
    for (int i = 0; i < count; ++i)
        information += weight(next_++);
    covariance_.advance(static_cast<float>(count));
    const gfsk::Gain gain = covariance_.measure(1 / information);
    float least = kImpossible;
    for (const Survivor& survivor : survivors)
        least = std::min(least, survivor.cost);
    cost_ += least;
    for (Survivor& survivor : survivors) {
        const float error = survivor.phase_error / kLeastVariance / information,
                    slope = survivor.sensitivity.phase;
        const float shrink = 1 / (gain.variance + slope * slope * survivor.index_variance);
        survivor.carrier.add(error + slope * survivor.index_error, gain.motion);
        survivor.carrier.phase = std::remainder(survivor.carrier.phase, 2 * kHalfTurn);
        survivor.sensitivity.add(-slope, gain.motion);
        survivor.index_error =
            std::clamp(survivor.index_error + survivor.index_variance * slope * shrink * error,
                       -most_index_error_, most_index_error_);
        survivor.index_variance *= gain.variance * shrink;
        survivor.cost = std::min(survivor.cost - least, kImpossible);
    }
}

void SymbolSearch::follow(const Bits& symbols)
{
    for (const uint8_t symbol : symbols) {
        pass(survivors_.front(), &symbol, 1);
        correct(survivors_, 1);
    }
}

void SymbolSearch::enter(Phy phy, int state)
{
    const gfsk::ShiftTrellis& trellis = signal_model(phy).trellis;
    phy_ = phy;
    lattice_ = gfsk::Lattice(trellis);
    Survivor absent = survivors_.front();
    absent.cost = kImpossible;
    survivors_.assign(trellis.states(), absent);
    survivors_[state].cost = 0;
}

void SymbolSearch::extend(const std::vector<int8_t>& bits)
{
    const gfsk::ShiftTrellis& trellis = signal_model(phy_).trellis;
    const int states = trellis.states(), count = symbols_per_bit(phy_);
    // Far beyond what the list reaches. Most states of most steps are, and are not worked out.
    constexpr float kOutOfReach = 40;
    std::vector<Survivor> after(states);
    float* margins = lattice_.grow(static_cast<int>(bits.size()));
    for (const int8_t bit : bits) {
        for (int state = 0; state < states; ++state) {
            std::array<Survivor, 2> rivals{};
            for (const int upper : {0, 1}) {
                const int branch = state + upper * states;
                Survivor& rival = rivals[upper] = survivors_[branch / 2];
                if (rival.cost > kOutOfReach || (bit != kFree && lattice_.bit_of(branch) != (bit == 1)))
                    rival.cost = kImpossible;
                else
                    pass(rival, symbols_of(phy_, trellis.labels()[branch]).data(), count);
            }
            *margins = rivals[1].cost - rivals[0].cost;
            after[state] = rivals[*margins++ < 0];
        }
        correct(after, count);
        survivors_.swap(after);
    }
}

int SymbolSearch::best_state() const
{
    const auto costs = end_costs();
    return static_cast<int>(std::min_element(costs.begin(), costs.end()) - costs.begin());
}

std::vector<float> SymbolSearch::end_costs() const
{
    std::vector<float> costs;
    costs.reserve(survivors_.size());
    for (const Survivor& survivor : survivors_)
        costs.push_back(survivor.cost);
    return costs;
}

float SymbolSearch::expected_errors() const
{
    float sum = 0;
    for (int step = lattice_.steps() - 1, state = best_state(); step >= 0;
         state = lattice_.winner(step--, state) / 2)
        sum += std::exp(-lattice_.margin(step, state));
    return sum;
}

} // namespace gr::deeptrellis::ble

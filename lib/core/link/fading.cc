// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/link/fading.h"

#include "core/link/feedback_search.h"
#include "core/require.h"

#include <cmath>
#include <numeric>

namespace gr::deeptrellis::link {
namespace {

/// Taps that are followed on either side of the strongest path, even if the sync word showed none there.
constexpr int kLeastBefore = 3, kLeastAfter = 4;
/// Symbols that the filter spans beyond a channel of several taps.
constexpr size_t kFilterAhead = 4;
/// The noise's power is a mean over about so many symbols, and a tap's power over so many.
constexpr float kNoiseSymbols = 48, kPowerSymbols = 256;
/// An error counts up to this many times its expected power, so that an impulse cannot throw the filters.
constexpr float kMostSurprise = 6;
/// Standard deviations for a symbol.
constexpr float kCarrierDrift = 3e-5F, kClockError = 3e-4F, kClockDrift = 1e-6F;
/// A slip is looked for in the known symbols among this many, and needs this ln likelihood ratio.
constexpr size_t kSlipSymbols = 32;
constexpr float kSlipEvidence = 6;
/// Room before and after a frame's samples and symbols.
constexpr size_t kPad = 64;

/// A Kalman filter for a value that has a rate. It is measured through a known factor.
template <typename Value>
struct Drifting {
    Value value{}, rate{};
    double value_variance = 0, covariance = 0, rate_variance = 0;

    Value ahead(size_t steps) const { return value + rate * static_cast<float>(steps); }

    void advance(double value_wander, double rate_wander)
    {
        value += rate;
        value_variance += 2 * covariance + rate_variance + value_wander;
        covariance += rate_variance;
        rate_variance += rate_wander;
    }

    /// `pull` is the error times the factor's conjugate, and `strength` the factor's power, both over the
    /// error's variance.
    void correct(Value pull, double strength)
    {
        value += pull * static_cast<float>(value_variance);
        rate += pull * static_cast<float>(covariance);
        rate_variance -= covariance * covariance * strength;
        covariance *= 1 - value_variance * strength;
        value_variance *= 1 - value_variance * strength;
    }
};

Complex mean_of(const Samples& points)
{
    return std::accumulate(points.begin(), points.end(), Complex()) / static_cast<float>(points.size());
}

Samples centred(Samples points)
{
    const Complex mean = mean_of(points);
    for (Complex& point : points)
        point -= mean;
    return points;
}

/// The search, behind a filter that is designed anew for each block.
class MovingSearch {
public:
    MovingSearch(const Samples& points, size_t taps, int memory, const Known& known, size_t count)
        : mean_(mean_of(points)), known_(known),
          target_(std::min(taps, FeedbackSearch::depth(points.size())), 1),
          search_(centred(points), target_, memory, 1)
    {
        result_.width = target_.size();
        result_.outputs.reserve(count);
    }

    /// The minimum mean-square error filter for these taps, of which the first belongs to the lag `first`.
    void design(const Complex* taps, size_t width, int first, float noise)
    {
        size_t low = 0, high = width;
        // Taps at either end that add 2 % to the noise are not worth a longer filter.
        for (float dropped = 0; low + 1 < high && (dropped += energy(taps[low])) < 0.02F * noise;)
            ++low;
        for (float dropped = 0; low + 1 < high && (dropped += energy(taps[high - 1])) < 0.02F * noise;)
            --high;
        const size_t length = high - low, size = length > 1 ? length + kFilterAhead : 1;
        const auto tap = [&](size_t lag) { return lag < length ? Precise(taps[low + lag]) : 0; };
        // Later symbols interfere, and earlier ones are the search's. Each diagonal is a running sum.
        covariance_.resize(size * size);
        for (size_t row = 0; row < size; ++row) {
            for (size_t column = 0; column <= row; ++column) {
                const Precise before =
                    column > 0 ? covariance_[(row - 1) * size + column - 1] : Precise(row == 0 ? noise : 0);
                covariance_[row * size + column] = before + tap(row) * std::conj(tap(column));
            }
        }
        Column wanted(size);
        std::copy(taps + low, taps + high, wanted.begin());
        const Cholesky system(size,
                              [&](size_t row, size_t column) { return covariance_[row * size + column]; });
        wanted = system.solve(std::move(wanted));
        filter_.assign(wanted.begin(), wanted.end());
        lag_ = first + static_cast<int>(low);
        for (size_t lag = 0; lag < target_.size(); ++lag)
            target_[lag] = lag < length ? inner(taps + low + lag, filter_.data(), length - lag) : 0;
        error_power_ = std::max(1 - target_[0].real(), 1e-5F);
        target_[0] = 1;
        offset_ = mean_ * std::accumulate(taps, taps + width, Complex()) *
                  std::conj(std::accumulate(filter_.begin(), filter_.end(), Complex()));
        search_.retarget(target_);
        result_.targets.insert(result_.targets.end(), target_.begin(), target_.end());
        result_.error_powers.push_back(error_power_);
    }

    /// Takes the next symbol, whose own sample is at `seen`. The filter's output is multiplied by `factor`.
    void step(const Complex* seen, Complex factor)
    {
        const size_t k = result_.outputs.size();
        const Complex output = inner(seen + lag_, filter_.data(), filter_.size()) * factor - offset_;
        search_.step(result_.outputs.emplace_back(output), symbol_at(known_, k), 1 / error_power_);
    }

    uint8_t symbol(size_t age) const { return search_.symbol(age); }

    Detection finish()
    {
        result_.symbols = search_.finish();
        return std::move(result_);
    }

private:
    Complex mean_, offset_;
    const Known& known_;
    Samples target_, filter_;
    Column covariance_;
    int lag_ = 0;
    float error_power_ = 1;
    FeedbackSearch search_;
    Detection result_;
};

/// A longer word can afford to watch for later echoes.
int spare_taps(size_t fitted, int least) { return std::clamp(static_cast<int>(fitted / 10), least, 8); }

/// The estimate of a channel: exp(j phase) gain times the taps, sampled a delay late. Gain and phase are
/// corrected as soon as the clear taps' symbols are decided, and the rest once all the taps' are.
class ChannelFilter {
public:
    ChannelFilter(const Match& match, size_t fitted, const Motion& motion, const Samples& points)
        : first(std::min(match.first, -spare_taps(fitted, kLeastBefore))),
          width(std::max(match.first + static_cast<int>(match.taps.size()),
                         spare_taps(fitted, kLeastAfter) + 1) -
                first),
          clear(width), motion_(motion), taps_(width), powers_(width)
    {
        const auto known = static_cast<double>(fitted);
        const double symbol_power = energy(points) / static_cast<double>(points.size());
        const double power = energy(match.taps) + 1e-12, fit_error = match.noise_power / known / symbol_power;
        floor_ = static_cast<float>(1e-4 * power);
        noise = tap_noise_ = std::max(static_cast<float>(match.noise_power), floor_);
        for (size_t l = 0; l < width; ++l) {
            const int lag = first + static_cast<int>(l);
            const auto index = static_cast<size_t>(lag - match.first);
            // A tap that the word did not show is small, and the smaller the farther out.
            const double unseen = std::min(0.02 * power / (1 + lag * lag / 4.0), 4 * fit_error);
            taps_[l].value = index < match.taps.size() ? match.taps[index] : 0;
            powers_[l] = energy(taps_[l].value);
            taps_[l].rate_variance = (powers_[l] + 0.01 * power) * motion.taps * motion.taps;
            taps_[l].value_variance = (index < match.taps.size() ? fit_error : unseen) +
                                      std::min(taps_[l].rate_variance * known * known / 4, power);
        }
        gain_.value = 1;
        gain_.rate_variance = motion.gain * motion.gain;
        gain_.value_variance = std::min(gain_.rate_variance * known * known / 4, 1.0);
        // The word's phase is surest in its middle.
        phase_.rate_variance = 2 * (6 * fit_error / power / known + motion.phase * motion.phase) / known;
        phase_.rate = motion.lean * std::sqrt(phase_.rate_variance / 2);
        phase_.value = -phase_.rate * known / 2;
        phase_.rate_variance /= motion.lean != 0 ? 4 : 1;
        phase_.covariance = -phase_.rate_variance * known / 2;
        phase_.value_variance = (phase_.rate_variance * known + motion.phase * motion.phase) * known / 4;
        delay.value_variance = std::min(fit_error / power, 0.01);
        delay.rate_variance = kClockError * kClockError;
    }

    /// Sets `clear` to the taps that stand out from their errors, as they will be at symbol k.
    void choose_taps(size_t k)
    {
        size_t strongest = 0;
        for (size_t l = 0; l < width; ++l) {
            const Complex tap = taps_[l].ahead(k - tap_time);
            clear[l] = energy(tap) > 3 * taps_[l].value_variance + 0.005 * noise ? tap : 0;
            strongest = energy(taps_[l].value) > energy(taps_[strongest].value) ? l : strongest;
        }
        clear[strongest] = taps_[strongest].ahead(k - tap_time);
        const auto is_clear = [](Complex tap) { return tap != Complex(); };
        low_ =
            std::min<size_t>(std::find_if(clear.begin(), clear.end(), is_clear) - clear.begin(), strongest);
        // In echoes, the newest decision is not yet a good one.
        wait = std::max(-first - static_cast<int>(low_), 0) +
               (std::count_if(clear.begin(), clear.end(), is_clear) > 1);
    }

    double phase_at(size_t k) const { return phase_.ahead(k - gain_time); }
    Complex gain_at(size_t k) const { return gain_.ahead(k - gain_time); }
    void turn(double angle) { phase_.value += angle; }

    /// Takes the sample at gain_time, whose own symbol is at `sent`. Returns what the taps were multiplied
    /// by.
    Complex correct_gain(Complex seen, const Complex* sent)
    {
        Complex signal;
        for (size_t l = low_; l < width; ++l)
            signal += clear[l] * *(sent - first - l);
        const Complex turn = unit(phase_.value), expected = gain_.value * signal, factor = gain_.value * turn;
        Complex error = seen * std::conj(turn) - expected;
        const float miss = energy(error);
        const double of_gain = gain_.value_variance * energy(signal),
                     of_phase = 2 * phase_.value_variance * energy(expected);
        const auto variance = static_cast<float>(noise + of_gain + of_phase);
        error *= std::sqrt(std::min(kMostSurprise * variance / (miss + 1e-30F), 1.0F)) / variance;
        gain_.correct(error * std::conj(signal), energy(signal) / variance);
        phase_.correct(2 * (error * std::conj(expected)).imag(), 2 * energy(expected) / variance);
        noise = averaged(noise, miss);
        gain_.advance(0, std::pow(motion_.gain, 3));
        phase_.advance(motion_.phase * motion_.phase, kCarrierDrift * kCarrierDrift);
        ++gain_time;
        return factor;
    }

    /// The same at tap_time, with the `factor` that correct_gain gave then.
    void correct_taps(Complex seen, Complex slope, const Complex* sent, Complex factor)
    {
        Complex signal;
        double doubt = 0;
        float power = 0;
        for (size_t l = 0; l < width; ++l) {
            signal += taps_[l].value * *(sent - first - l);
            doubt += taps_[l].value_variance * energy(*(sent - first - l));
            power += powers_[l];
        }
        Complex error = seen - factor * signal;
        const float miss = energy(error);
        const auto variance = static_cast<float>(tap_noise_ + doubt * energy(factor));
        error *= std::sqrt(std::min(kMostSurprise * variance / (miss + 1e-30F), 1.0F));
        const Complex pull = error * std::conj(factor) / variance;
        const double wander = motion_.taps * motion_.taps * motion_.taps;
        for (size_t l = 0; l < width; ++l) {
            const Complex symbol = *(sent - first - l);
            taps_[l].correct(pull * std::conj(symbol), energy(symbol) * energy(factor) / variance);
            powers_[l] += (energy(taps_[l].value) - powers_[l]) / kPowerSymbols;
            taps_[l].advance(1e-8 * power, (powers_[l] + 0.003 * power) * wander);
        }
        // The clock's measure has a noise of its own, from the symbols' pattern.
        const double steep = 3 * energy(factor * signal),
                     spread = 2 * variance + 0.05 * power * energy(factor) + 2 * steep * delay.value_variance;
        delay.correct(-2 * (error * std::conj(slope)).real() / spread, 2 * steep / spread);
        delay.advance(0, kClockDrift * kClockDrift);
        tap_noise_ = averaged(tap_noise_, miss);
        ++tap_time;
    }

    static Complex unit(double angle)
    {
        return std::polar(1.0F, static_cast<float>(std::remainder(angle, 2 * M_PI)));
    }

    const int first;
    const size_t width;
    Samples clear;
    size_t gain_time = 0, tap_time = 0, wait = 0;
    float noise;
    Drifting<double> delay;

private:
    float averaged(float mean, float miss) const
    {
        return std::max(mean + (std::min(miss, kMostSurprise * mean) - mean) / kNoiseSymbols, floor_);
    }

    Motion motion_;
    std::vector<Drifting<Complex>> taps_;
    std::vector<float> powers_;
    Drifting<Complex> gain_;
    Drifting<double> phase_;
    size_t low_ = 0;
    float floor_, tap_noise_;
};

/// The angle by which the known symbols from k on are turned against their prediction, if that is clear.
double slip_at(size_t k, const Known& known, const Samples& points, const ChannelFilter& channel,
               const Complex* seen)
{
    Complex agreement;
    float variance = 0, count = 0;
    for (size_t j = k; j < k + kSlipSymbols; ++j) {
        if (symbol_at(known, j) == FeedbackSearch::kUnknown)
            continue;
        Complex signal;
        const Complex gain = channel.gain_at(k);
        for (size_t l = 0; l < channel.width; ++l) {
            const int symbol = symbol_at(known, j - channel.first - l);
            if (symbol == FeedbackSearch::kUnknown)
                variance += energy(gain * channel.clear[l]);
            else
                signal += gain * channel.clear[l] * points[symbol % points.size()];
        }
        agreement += seen[j] * std::conj(signal * ChannelFilter::unit(channel.phase_at(j)));
        ++count;
    }
    const float evidence = 2 * (std::abs(agreement) - agreement.real()) / (channel.noise + variance / count);
    return evidence > kSlipEvidence && std::abs(std::arg(agreement)) > 0.4 ? std::arg(agreement) : 0;
}

} // namespace

Track follow(const Interpolator& matched, double origin, size_t each, double rotation, const Match& match,
             size_t fitted, const Motion& motion, const Samples& points, int memory, const Known& known,
             size_t count)
{
    require(fitted > 0 && !match.taps.empty() && std::abs(match.first) <= 16 && match.taps.size() <= 33,
            "a channel starts from a match");
    ChannelFilter channel(match, fitted, motion, points);
    MovingSearch search(points, channel.width, memory, known, count);
    const size_t settled = std::min<size_t>(FeedbackSearch::depth(points.size()), 8);
    const size_t lookahead =
        std::max(channel.width + kFilterAhead, known.size() > fitted ? kSlipSymbols : 0) + kBlock;
    Samples padded_seen(count + 2 * kPad), padded_sent(count + 2 * kPad), factors(count), taps(channel.width);
    Complex *seen = &padded_seen[kPad], *sent = &padded_sent[kPad];
    Track track;
    track.first = channel.first;
    track.width = channel.width;
    track.slopes.resize(count + kPad);
    track.delays.resize(count + kPad);
    track.phases.resize(count);
    Samples shapes;
    const auto spacing = static_cast<double>(each);
    const Precise step = std::polar(1.0, -rotation);
    Precise back = 1;
    Complex designed;
    for (size_t k = 0, read = 0; k < count; ++k) {
        for (; read < k + lookahead; ++read, back *= step) {
            track.delays[read] = each > 1 ? channel.delay.ahead(read - channel.tap_time) : 0;
            const double place = origin + spacing * (static_cast<double>(read) + track.delays[read]);
            seen[read] = matched.at(place) * Complex(back);
            if (each > 1)
                track.slopes[read] =
                    (matched.at(place + 0.25) - matched.at(place - 0.25)) * Complex(back * 4.0);
        }
        const bool is_probe = k > fitted && symbol_at(known, k) != FeedbackSearch::kUnknown &&
                              symbol_at(known, k - 1) == FeedbackSearch::kUnknown;
        if (const double angle = is_probe ? slip_at(k, known, points, channel, seen) : 0; angle != 0) {
            channel.turn(angle);
            track.slips.emplace_back(k, angle);
        }
        const Complex gain = channel.gain_at(k);
        if (k % kBlock == 0) {
            channel.choose_taps(k + kBlock / 2);
            designed = gain;
            std::transform(channel.clear.begin(), channel.clear.end(), taps.begin(),
                           [&](Complex tap) { return tap * gain; });
            search.design(taps.data(), taps.size(), channel.first, channel.noise);
            shapes.insert(shapes.end(), channel.clear.begin(), channel.clear.end());
            track.taps.insert(track.taps.end(), taps.begin(), taps.end());
        }
        track.phases[k] = channel.phase_at(k);
        const Complex change =
            designed * std::conj(gain) / (std::max(energy(gain), energy(designed) / 4) + 1e-30F);
        search.step(seen + k, change * ChannelFilter::unit(-track.phases[k]));
        for (size_t age = 0; age < std::min(settled, k + 1); ++age)
            sent[k - age] = points[search.symbol(age)];
        while (channel.gain_time + channel.wait <= k) {
            const size_t time = channel.gain_time;
            factors[time] = channel.correct_gain(seen[time], sent + time);
        }
        while (channel.tap_time < channel.gain_time && channel.tap_time + 1 - channel.first <= k) {
            const size_t time = channel.tap_time;
            // The first samples also hold whatever came before the frame.
            const float usable = time + 1 >= channel.width + channel.first ? 1 : 0;
            channel.correct_taps(seen[time] * usable, track.slopes[time], sent + time,
                                 factors[time] * usable);
        }
    }
    track.detection = search.finish();
    // Tentative decisions change from step to step, and so fit any samples better than one sequence can.
    for (size_t k = 0; k < count; ++k)
        sent[k] = points[track.detection.symbols[k]];
    track.misses.assign(count, channel.noise);
    for (size_t k = 0; k < channel.gain_time; ++k) {
        Complex signal;
        for (size_t l = 0; l < channel.width; ++l)
            signal += shapes[k / kBlock * channel.width + l] * *(sent + k - channel.first - l);
        track.misses[k] = energy(seen[k] - factors[k] * signal);
    }
    track.seen.assign(seen, seen + count);
    track.slopes.resize(count);
    track.delays.resize(count);
    return track;
}

Detection detect(const Samples& seen, const Samples& taps, int first, const std::vector<float>& noise_powers,
                 const Samples& points, int memory, const Known& known)
{
    const size_t blocks = noise_powers.size(), width = taps.size() / std::max<size_t>(blocks, 1);
    require(blocks * kBlock >= seen.size() && width >= 1 && width <= 40 && first <= 0 && first >= -16,
            "each block needs its taps and its noise");
    MovingSearch search(points, width, memory, known, seen.size());
    Samples padded(seen.size() + 2 * kPad);
    std::copy(seen.begin(), seen.end(), &padded[kPad]);
    for (size_t k = 0; k < seen.size(); ++k) {
        if (k % kBlock == 0)
            search.design(&taps[k / kBlock * width], width, first, noise_powers[k / kBlock]);
        search.step(&padded[kPad + k], 1);
    }
    return search.finish();
}

} // namespace gr::deeptrellis::link

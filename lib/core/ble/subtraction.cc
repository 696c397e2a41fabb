// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/subtraction.h"

#include "core/dsp/fir_fit.h"
#include "core/dsp/kernels.h"
#include "core/gfsk/modulator.h"

namespace gr::deeptrellis::ble {
namespace {

using Signal = std::vector<Complex>;

// In samples. The filter reaches 3 microseconds early and 6 late, and is fitted again every half millisecond
// or so, which follows a clock error.
constexpr int kEarlyTaps = 12, kFilterTaps = 36, kFilterSpan = 2048;
constexpr int kGainBlock = 16, kLongestTail = 32;

// In blocks. A shorter window follows more phase noise, and takes more of the packet beneath.
constexpr int kGainReach = 12, kFrequencyReach = 16;

/// Sums under a triangular window that reaches this far either way.
Signal smoothed(const Signal& values, int reach)
{
    Signal result(values.size());
    const auto size = static_cast<int>(values.size());
    for (int k = 1 - reach; k < reach; ++k)
        for (int i = std::max(-k, 0); i < std::min(size - k, size); ++i)
            result[i] += static_cast<float>(reach - std::abs(k)) * values[i + k];
    return result;
}

Signal block_products(const Signal& a, const Signal& b)
{
    Signal sums((a.size() + kGainBlock - 1) / kGainBlock);
    for (size_t i = 0; i < a.size(); ++i)
        sums[i / kGainBlock] += a[i] * std::conj(b[i]);
    return sums;
}

/// Multiplies by gains that are given at the middle of each block.
void apply_gains(const Signal& gains, Signal& signal)
{
    const int last = static_cast<int>(gains.size()) - 2;
    for (int i = 0; i < static_cast<int>(signal.size()); ++i) {
        const int block = std::clamp((i - kGainBlock / 2) / kGainBlock, 0, last);
        const float share = (i + 0.5F) / kGainBlock - 0.5F - block;
        signal[i] *= gains[block] + share * (gains[block + 1] - gains[block]);
    }
}

/// Gives the model the carrier's slow changes of frequency, which may be tens of kilohertz.
void follow_frequency(const Signal& received, const Signal& fitted, Signal& sent)
{
    const Signal sums = smoothed(block_products(received, fitted), 2);
    Signal turns(sums.size());
    for (size_t block = 1; block < sums.size(); ++block)
        turns[block] = sums[block] * std::conj(sums[block - 1]);
    turns = smoothed(turns, kFrequencyReach);
    Complex phase = 1;
    for (size_t block = 0; block < turns.size(); ++block) {
        const Complex turn = phasor(std::arg(turns[block] + dsp::at_or_zero(turns, block + 1)) / kGainBlock);
        for (size_t i = block * kGainBlock; i < std::min((block + 1) * kGainBlock, sent.size());
             ++i, phase *= turn)
            sent[i] *= phase;
        phase /= std::abs(phase);
    }
}

Signal fitted_gains(const Signal& received, const Signal& fitted)
{
    Signal gains = smoothed(block_products(received, fitted), kGainReach);
    const Signal energies = smoothed(block_products(fitted, fitted), kGainReach);
    // Beyond the signal's ends the nearest gain holds.
    const auto is_on = [](Complex energy) { return energy.real() > 1; };
    const auto first = std::find_if(energies.begin(), energies.end(), is_on) - energies.begin();
    for (size_t block = first; block < gains.size(); ++block)
        gains[block] = is_on(energies[block]) ? gains[block] / energies[block].real() : gains[block - 1];
    std::fill_n(gains.begin(), first, first < static_cast<int64_t>(gains.size()) ? gains[first] : 1);
    return gains;
}

/// Gains for the quick changes of phase that a real transmitter adds. Another packet disturbs amplitude as
/// much as phase, so only the part of the error by which phase exceeds amplitude is the transmitter's.
Signal phase_faults(const Signal& received, const Signal& fitted)
{
    constexpr int kQuickReach = 2;
    constexpr float kExcess = 2;
    Signal errors = smoothed(block_products(received, fitted), kQuickReach);
    const Signal energies = smoothed(block_products(fitted, fitted), kQuickReach);
    Signal squares(errors.size()); // of the amplitude's error in the real part, and the phase's in the other
    for (size_t block = 0; block < errors.size(); ++block) {
        const Complex gain = errors[block] / (energies[block].real() + 1e-6F);
        errors[block] = {std::abs(gain) - 1, std::arg(gain)};
        squares[block] = {errors[block].real() * errors[block].real(),
                          errors[block].imag() * errors[block].imag()};
    }
    squares = smoothed(squares, kGainReach);
    for (size_t block = 0; block < errors.size(); ++block) {
        const float share = 1 - kExcess * squares[block].real() / (squares[block].imag() + 1e-12F);
        errors[block] = phasor(std::max(share, 0.0F) * errors[block].imag());
    }
    return errors;
}

/// A packet with long runs of one symbol leaves most taps free, and they would fit the packet beneath. So
/// echoes are expected to be faint, the more firmly the more is left unexplained.
Signal best_taps(const dsp::FirFit& fit)
{
    constexpr double kLeastLoading = 0.3, kMainPower = 0.1, kEchoPower = 3e-3;
    constexpr double kInBand = 6; // how much denser another packet is than white noise of its power
    constexpr int kMainReach = 2;
    std::vector<double> loading(kFilterTaps, kLeastLoading);
    const double unexplained = kInBand * fit.solve(0, loading).residual;
    for (int m = 0; m < kFilterTaps; ++m)
        loading[m] += unexplained / (std::abs(m - kEarlyTaps) <= kMainReach ? kMainPower : kEchoPower);
    return fit.solve(0, loading).taps;
}

Signal filtered_to_fit(const Signal& received, const Signal& sent)
{
    const int count = static_cast<int>(received.size()), spans = std::max(count / kFilterSpan, 1);
    SampleBuffer planes(count + kFilterTaps - 1);
    dsp::deinterleave(reinterpret_cast<const float*>(sent.data()), count, &planes.re[kFilterTaps - 1],
                      &planes.im[kFilterTaps - 1]);
    Signal fitted(count);
    std::vector<float> part(count);
    for (int span = 0; span < spans; ++span) {
        const int from = span * count / spans, until = (span + 1) * count / spans;
        const Signal taps = best_taps(dsp::FirFit(sent, received, from, until, kFilterTaps));
        const Signal backwards(taps.rbegin(), taps.rend());
        float re[kFilterTaps], im[kFilterTaps];
        dsp::deinterleave(reinterpret_cast<const float*>(backwards.data()), kFilterTaps, re, im);
        const auto add = [&](const std::vector<float>& plane, const float* weights, Complex sign) {
            dsp::fir(&plane[from], weights, kFilterTaps, &part[from], until - from);
            for (int n = from; n < until; ++n)
                fitted[n] += sign * part[n];
        };
        add(planes.re, re, 1);
        add(planes.im, im, -1);
        add(planes.re, im, {0, 1});
        add(planes.im, re, {0, 1});
    }
    return fitted;
}

/// How a transmitter goes on beyond one end of its packet.
struct Overhang {
    double frequency = 0; ///< radians a sample
    int length = 0, ramp = 1;
    float benefit = 0; ///< the energy that it explains, in samples at full power

    float level(int i) const { return std::clamp(0.5F + (length - i - 0.5F) / ramp, 0.0F, 1.0F); }
};

/// `beyond` runs away from the packet, and would be 1 where a carrier at `frequency` zero went on.
Overhang fit_overhang(const Signal& beyond, double frequency)
{
    constexpr float kTracking = 0.01F;
    constexpr int kNear = 4;
    std::vector<float> along;
    Overhang best{frequency};
    float sum = 0;
    double phase = 0;
    for (const Complex sample : beyond) {
        phase += frequency;
        const Complex seen = sample * phasor(-phase);
        phase += kTracking * std::clamp(seen.imag(), -1.0F, 1.0F);
        along.push_back(seen.real());
        sum += 1 - 2 * std::abs(1 - seen.real());
        if (sum > best.benefit)
            best = {frequency, static_cast<int>(along.size()), 1, sum};
        if (sum < best.benefit - 4 * kNear)
            break;
    }
    const int abrupt = best.length;
    best.benefit = 0;
    for (int length = std::max(abrupt - kNear, 1); abrupt > 0 && length <= abrupt + kNear; ++length) {
        for (const int ramp : {1, 4, 8, 14}) {
            Overhang trial{frequency, length, ramp};
            for (int i = 0; i < static_cast<int>(along.size()); ++i)
                trial.benefit += trial.level(i) * (2 * along[i] - trial.level(i));
            best = trial.benefit > best.benefit ? trial : best;
        }
    }
    return best;
}

/// Real transmitters are on for up to a hundred microseconds before a packet and for a few after it, at the
/// carrier or at one symbol's frequency. Continues `sent` from its sample `edge`, in the direction `step`.
void add_overhang(const Signal& received, const Signal& fitted, Signal& sent, int edge, int step,
                  double carrier, double deviation)
{
    constexpr int kInside = 32;
    constexpr float kLeastBenefit = 2;
    Complex gain;
    for (int i = 1; i <= kInside; ++i)
        gain += fitted[edge - step * i + kEarlyTaps] * std::conj(sent[edge - step * i]) / float{kInside};
    if (!(power(gain) > 1e-2F))
        return;
    Signal beyond;
    for (int i = edge + step; i >= 0 && i + kEarlyTaps < static_cast<int>(sent.size()); i += step)
        beyond.push_back(received[i + kEarlyTaps] / (gain * sent[edge]));
    Overhang best;
    for (const double frequency : {carrier, carrier - deviation, carrier + deviation})
        if (const Overhang trial = fit_overhang(beyond, step * frequency); trial.benefit > best.benefit)
            best = trial;
    for (int i = 0; best.benefit > kLeastBenefit && i < static_cast<int>(beyond.size()) && best.level(i) > 0;
         ++i)
        sent[edge + step * (i + 1)] = best.level(i) * sent[edge] * phasor(best.frequency * (i + 1));
}

Signal delayed(Signal signal, int samples)
{
    std::rotate(signal.rbegin(), signal.rbegin() + samples, signal.rend());
    return signal;
}

} // namespace

void subtract_packet(float* re, float* im, int64_t count, const Sighting& sighting, const Bits& symbols,
                     const gfsk::Measurement& measurement)
{
    const double start = sighting.packet_start() - kEarlyTaps, sps = sighting.samples_per_symbol();
    const int64_t first = static_cast<int64_t>(std::floor(start)) - kLongestLead;
    Signal sent = gfsk::modulate(symbols, {kBt, measurement.index, sps, start - std::floor(start), 0,
                                           measurement.frequency / (2 * kPi)});
    sent.insert(sent.begin(), kLongestLead, Complex());
    const auto is_on = [](Complex sample) { return power(sample) > 0.5F; };
    const auto first_on = static_cast<int>(std::find_if(sent.begin(), sent.end(), is_on) - sent.begin());
    const auto last_on = static_cast<int>(sent.rend() - std::find_if(sent.rbegin(), sent.rend(), is_on)) - 1;
    sent.resize(sent.size() + kLongestTail + kFilterTaps);
    const int64_t from = std::max<int64_t>(-first, 0), until = std::min<int64_t>(sent.size(), count - first);
    Signal received(sent.size());
    for (int64_t i = from; i < until; ++i)
        received[i] = Complex(re[first + i], im[first + i]) / measurement.amplitude;

    // Carrier and filter are each fitted with the other held, in turns.
    const Signal one_path = delayed(sent, kEarlyTaps);
    Signal carrier(sent.size(), 1);
    follow_frequency(received, one_path, carrier);
    Signal fitted = one_path;
    const auto with_carrier = [&](Signal signal, bool conjugate) {
        for (size_t i = 0; i < signal.size(); ++i)
            signal[i] *= conjugate ? std::conj(carrier[i]) / std::max(power(carrier[i]), 1e-3F) : carrier[i];
        return signal;
    };
    for (int round = 0; round < 2; ++round) {
        Signal gains = fitted_gains(received, with_carrier(fitted, false));
        for (Complex& gain : gains)
            gain = phasor(std::arg(gain));
        apply_gains(gains, carrier);
        if (round > 0)
            apply_gains(phase_faults(received, with_carrier(fitted, false)), carrier);
        const Signal steady = with_carrier(received, true);
        fitted = filtered_to_fit(steady, sent);
        if (round > 0)
            continue;
        for (const auto& [edge, step] : {std::pair(first_on, -1), std::pair(last_on, 1)})
            add_overhang(steady, fitted, sent, edge, step, measurement.frequency / sps,
                         kPi * measurement.index / sps);
        fitted = filtered_to_fit(steady, sent);
    }
    fitted = with_carrier(fitted, false);
    apply_gains(fitted_gains(received, fitted), fitted);
    apply_gains(phase_faults(received, fitted), fitted);

    for (int64_t i = from; i < until; ++i) {
        re[first + i] -= measurement.amplitude * fitted[i].real();
        im[first + i] -= measurement.amplitude * fitted[i].imag();
    }
}

} // namespace gr::deeptrellis::ble

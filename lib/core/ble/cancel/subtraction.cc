// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/cancel/subtraction.h"

#include "core/ble/cancel/replica.h"
#include "core/dsp/fir_fit.h"
#include "core/dsp/kernels.h"

namespace gr::deeptrellis::ble {
namespace {

using Signal = std::vector<Complex>;

// In samples. The filter reaches 3 microseconds early and 6 late, and is fitted again every half millisecond
// or so, which follows a clock error.
constexpr int kEarlyTaps = 12, kFilterTaps = 36, kFilterSpan = 2048;
constexpr int kGainBlock = 16;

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
    const size_t whole = a.size() / kGainBlock;
    const auto *x = reinterpret_cast<const float*>(a.data()), *y = reinterpret_cast<const float*>(b.data());
    for (size_t block = 0; block < whole; ++block, x += 2L * kGainBlock, y += 2L * kGainBlock) {
        // Separate sums for each lane let the compiler use vectors.
        float same[4] = {}, crossed[4] = {};
        for (int i = 0; i < 2 * kGainBlock; i += 4) {
            for (int lane = 0; lane < 4; ++lane) {
                same[lane] += x[i + lane] * y[i + lane];
                crossed[lane] += x[i + lane] * y[i + (lane ^ 1)];
            }
        }
        sums[block] = {same[0] + same[1] + same[2] + same[3],
                       crossed[1] - crossed[0] + crossed[3] - crossed[2]};
    }
    for (size_t i = whole * kGainBlock; i < a.size(); ++i)
        sums.back() += a[i] * std::conj(b[i]);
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

/// Adds the radio's own mirror image of the packet, which a channel at its centre holds about 30 dB down.
void add_image(const Signal& received, Signal& fitted)
{
    constexpr float kStrongestImage = 0.1F;
    Complex image;
    float energy = 1e-6F;
    for (size_t i = 0; i < fitted.size(); ++i) {
        image += (received[i] - fitted[i]) * fitted[i];
        energy += power(fitted[i]);
    }
    image /= std::max(energy, std::abs(image) / kStrongestImage);
    for (Complex& sample : fitted)
        sample += image * std::conj(sample);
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
    const double start = sighting.packet_start() - kEarlyTaps, delay = start - std::floor(start);
    const int64_t first = static_cast<int64_t>(std::floor(start)) - kLongestLead;
    const gfsk::Transmitter transmitter{
        kBt, measurement.index, sighting.samples_per_symbol(), delay, 0, measurement.frequency / (2 * kPi)};
    Replica replica(symbols, transmitter, kEarlyTaps, kFilterTaps);
    const Signal& sent = replica.waveform();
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
    for (int round = 0; round < 3; ++round) {
        Signal gains = fitted_gains(received, with_carrier(fitted, false));
        for (Complex& gain : gains)
            gain = phasor(std::arg(gain));
        apply_gains(gains, carrier);
        if (round == 2)
            apply_gains(phase_faults(received, with_carrier(fitted, false)), carrier);
        const Signal steady = with_carrier(received, true);
        fitted = filtered_to_fit(steady, sent);
        if (round == 0)
            replica.add_overhangs(steady, preamble_symbols(sighting.phy));
    }
    fitted = with_carrier(fitted, false);
    apply_gains(fitted_gains(received, fitted), fitted);
    apply_gains(phase_faults(received, fitted), fitted);
    add_image(received, fitted);

    for (int64_t i = from; i < until; ++i) {
        re[first + i] -= measurement.amplitude * fitted[i].real();
        im[first + i] -= measurement.amplitude * fitted[i].imag();
    }
    // No model fits a transmitter while it switches. Faint samples leave those few symbols to the list.
    constexpr int kSwitching = 10;
    constexpr float kFaint = 0.03F;
    for (const double time : replica.switching()) {
        const int64_t middle = std::llround(time) + kEarlyTaps;
        for (int64_t i = std::max(middle - kSwitching, from); i < std::min(middle + kSwitching, until); ++i) {
            re[first + i] *= kFaint;
            im[first + i] *= kFaint;
        }
    }
}

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/search/echoes.h"

#include "core/gfsk/modulator.h"

namespace gr::deeptrellis::gfsk {
namespace {

/// The two samples from one symbol's centre to the next one's, indexed by the earlier symbol and the later.
struct Segments {
    std::array<EchoTable::Pair, 4> values, slopes;

    Segments(double bt, double index)
    {
        for (int i = 0; i < 2; ++i) {
            const double time = 0.25 + 0.5 * i;
            const double phases[] = {phase_pulse(bt, time) - 1, phase_pulse(bt, time - 1)};
            const double frequencies[] = {frequency_pulse(bt, time), frequency_pulse(bt, time - 1)};
            for (int pair = 0; pair < 4; ++pair) {
                const double earlier = (pair & 2 ? kPi : -kPi) * index,
                             later = (pair & 1 ? kPi : -kPi) * index;
                values[pair][i] = phasor(earlier * phases[0] + later * phases[1]);
                slopes[pair][i] =
                    values[pair][i] *
                    Complex(0, static_cast<float>(earlier * frequencies[0] + later * frequencies[1]));
            }
        }
    }
};

/// Adds one segment at a time, from the oldest. Each doubles the table.
void convolve(const std::array<EchoTable::Pair, 4>& segments, const Echoes& echoes, float index,
              EchoTable::Pair* table)
{
    const Complex back[] = {phasor(kPi * index), phasor(-kPi * index)};
    const auto tap = [&](int at) { return at >= 0 && at < Echoes::kTaps ? echoes.taps[at] : Complex(); };
    table[0] = table[1] = {};
    for (int age = EchoTable::kHistoryBits - 2, size = 4; age >= 0; --age, size *= 2) {
        EchoTable::Pair own[4];
        for (int pair = 0; pair < 4; ++pair)
            for (int i = 0; i < 2; ++i)
                own[pair][i] =
                    tap(2 * age + i) * segments[pair][0] + tap(2 * age + i - 1) * segments[pair][1];
        for (int history = size - 1; history >= 0; --history)
            for (int i = 0; i < 2; ++i)
                table[history][i] = own[history & 3][i] + back[history >> 1 & 1] * table[history >> 1][i];
    }
}

} // namespace

std::vector<Complex> centred_waveform(const std::vector<uint8_t>& symbols, double bt, double index)
{
    const Segments segments(bt, index);
    const std::complex<double> turns[] = {std::polar(1.0, -kPi * index), std::polar(1.0, kPi * index)};
    std::vector<Complex> waveform;
    waveform.reserve(2 * symbols.size());
    std::complex<double> reached = 1;
    for (size_t k = 1; k < symbols.size(); reached *= turns[symbols[k++]])
        for (const Complex value : segments.values[2 * symbols[k - 1] + symbols[k]])
            waveform.push_back(Complex(reached) * value);
    return waveform;
}

EchoTable::EchoTable(const Echoes& echoes, float index) : index_(index)
{
    const Segments segments(echoes.bt, index);
    convolve(segments.values, echoes, index, means_.data());
    convolve(segments.slopes, echoes, index, slopes_.data());
}

} // namespace gr::deeptrellis::gfsk

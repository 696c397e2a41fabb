// SPDX-License-Identifier: GPL-3.0-or-later

// Bluetooth LE packets and other signals at 4 Msps, over noise of unit power in 1 MHz.
#pragma once

#include "core/ble/decode/packet.h"
#include "core/ble/spec/signal_model.h"
#include "core/dsp/tape.h"
#include "core/gfsk/modulator.h"

#include <random>

namespace gr::deeptrellis {

class TestAir {
public:
    TestAir(size_t count, unsigned seed) : samples(count), random(seed) { add_noise(0, count, 0); }

    ble::Bytes random_pdu(int length)
    {
        ble::Bytes pdu(2 + length);
        std::generate(pdu.begin(), pdu.end(), std::ref(random));
        pdu[0] = 2;
        pdu[1] = length;
        return pdu;
    }

    void add_noise(size_t from, size_t count, float db)
    {
        std::normal_distribution<float> normal(0, std::sqrt(2 * std::pow(10.0F, db / 10)));
        for (size_t i = from; i < std::min(from + count, samples.size()); ++i)
            samples[i] += Complex(normal(random), normal(random));
    }

    void add(size_t from, const std::vector<Complex>& wave, float db)
    {
        for (size_t i = 0; i < wave.size() && from + i < samples.size(); ++i)
            samples[from + i] += std::pow(10.0F, db / 20) * wave[i];
    }

    /// On channel 37. Returns where its address begins.
    double add_packet(size_t from, ble::Phy phy, ble::Bytes pdu, float db, double carrier_hz = 0,
                      double index = 0.5, uint32_t address = ble::kAdvertisingAddress)
    {
        for (const uint8_t byte : ble::crc(pdu, ble::kAdvertisingCrcInit))
            pdu.push_back(byte);
        const double rate = ble::symbol_rate(phy), sps = ble::kChannelRate / rate;
        add(from,
            gfsk::modulate(ble::symbols(phy, address, pdu, 37), {0.5, index, sps, 0, 1, carrier_hz / rate}),
            db);
        return static_cast<double>(from) + ble::preamble_symbols(phy) * sps;
    }

    SampleBuffer planes() const
    {
        SampleBuffer result(samples.size());
        for (size_t i = 0; i < samples.size(); ++i) {
            result.re[i] = samples[i].real();
            result.im[i] = samples[i].imag();
        }
        return result;
    }

    void append_to(dsp::Tape& tape) const
    {
        const SampleBuffer all = planes();
        const int64_t at = tape.extend(static_cast<int64_t>(samples.size()));
        std::copy(all.re.begin(), all.re.end(), tape.re(at));
        std::copy(all.im.begin(), all.im.end(), tape.im(at));
    }

    std::vector<Complex> samples;
    std::mt19937 random;
};

} // namespace gr::deeptrellis

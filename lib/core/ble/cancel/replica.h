// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/cancel/overhang.h"
#include "core/ble/spec/packet.h"
#include "core/gfsk/modulator.h"

namespace gr::deeptrellis::ble {

/// In samples: how long before and after its packet a transmitter is looked for.
constexpr int kLongestLead = 640, kLongestTail = 32;

/// A decoded packet's waveform as it was sent, with kLongestLead samples before it.
class Replica {
public:
    using Signal = std::vector<Complex>;

    /// Received signals lag the waveform by `lag` samples. It ends in `padding` zeros, which is at least
    /// that. The symbols must outlive it.
    Replica(const Bits& symbols, const gfsk::Transmitter& transmitter, int lag, int padding);

    const Signal& waveform() const { return waveform_; }

    /// The times at which the transmitter came on and went off, if those are not the packet's own ends.
    const std::vector<double>& switching() const { return switching_; }

    /// Extends the waveform by what `received` shows before and after the packet.
    void add_overhangs(const Signal& received, int preamble);

private:
    double time_of(int64_t symbol) const { return start_ + symbol * transmitter_.samples_per_symbol; }
    Complex gain(const Signal& received, int64_t from, int64_t until) const;
    Overhang overhang(const Signal& received, int64_t symbol, int step) const;
    void turn_carrier(const Signal& received, const Overhang& overhang, int64_t symbol, int step);

    const Bits& symbols_;
    gfsk::Transmitter transmitter_;
    int lag_, padding_;
    double start_;
    Signal waveform_;
    std::vector<double> switching_;
};

} // namespace gr::deeptrellis::ble

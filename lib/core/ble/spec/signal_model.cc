// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/spec/signal_model.h"

namespace gr::deeptrellis::ble {
namespace {

gfsk::ShiftTrellis make_trellis(Phy phy, int uncoded_bits, bool uncoded_parity = true)
{
    if (!is_coded(phy))
        return {uncoded_bits, uncoded_parity, [](unsigned inputs) { return inputs & 3; }};
    // S=8 patterns return to their starting phase, so only S=2 needs the parity.
    return {phy == Phy::s2 ? 5 : 4, phy == Phy::s2, [phy](unsigned inputs) {
                const auto [first, second] = coded_pair(inputs);
                const int last_chip = coded_pair(inputs >> 1)[1];
                return (phy == Phy::s2 ? last_chip : !last_chip) << 2 | first << 1 | second;
            }};
}

SignalModel make_model(Phy phy)
{
    auto patterns = gfsk::all_patterns(is_coded(phy) ? 3 : 2);
    if (phy == Phy::s8) {
        for (Bits& pattern : patterns) {
            Bits symbols = spread({pattern[1], pattern[2]});
            symbols.insert(symbols.begin(), pattern[0]);
            pattern = symbols;
        }
    }
    const auto waveforms = [&](int oversampling) {
        return gfsk::Waveforms({kBt, 0.44, 0.56, 1, oversampling}, patterns);
    };
    return {make_trellis(phy, 3),
            make_trellis(phy, 5),
            make_trellis(phy, 3, false),
            waveforms(2),
            waveforms(static_cast<int>(kChannelRate / symbol_rate(phy))),
            gfsk::Waveforms({kBt, 0.27, 0.73, 1, 2}, patterns)};
}

} // namespace

const SignalModel& signal_model(Phy phy)
{
    static const SignalModel models[] = {make_model(Phy::le1m), make_model(Phy::le2m), make_model(Phy::s2),
                                         make_model(Phy::s8)};
    return models[static_cast<int>(phy)];
}

// Either indicator leaves the encoder empty after a coded 0, whose S=8 pattern ends in the symbol 1.
int coded_header_state(Phy phy) { return phy == Phy::s2 ? state_after_coded_one(phy) : 0; }

int state_after_coded_one(Phy phy) { return signal_model(phy).trellis.walk(0, {1, 0, 0, 0}); }

} // namespace gr::deeptrellis::ble

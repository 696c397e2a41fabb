// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/signal_model.h"

#include <map>

namespace gr::deeptrellis::ble {
namespace {

gfsk::ShiftTrellis make_trellis(Phy phy, int uncoded_bits)
{
    if (!is_coded(phy))
        return {uncoded_bits, true, [](unsigned inputs) { return inputs & 3; }};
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
    return {make_trellis(phy, 3), make_trellis(phy, 5), waveforms(2),
            waveforms(static_cast<int>(kChannelRate / symbol_rate(phy)))};
}

SyncWord make_sync_word(Phy phy, uint32_t access_address)
{
    const SignalModel& model = signal_model(is_coded(phy) ? Phy::s8 : phy);
    const Bits start = uncoded_start(Phy::le1m, access_address);
    const Bits address(start.end() - kAddressBits, start.end());
    SyncWord word;
    int state = 0;
    if (is_coded(phy)) {
        constexpr uint8_t kPreambleLabel = 0b001;
        word.labels.assign(preamble_symbols(phy) / symbols_per_bit(Phy::s8), kPreambleLabel);
        state = state_after_coded_one(Phy::s8);
    } else {
        constexpr int kEnoughChanges = 8;
        const bool needs_preamble =
            __builtin_popcount((access_address ^ access_address >> 1) << 1) < kEnoughChanges;
        state = model.trellis.walk(0, {!address[0]});
        if (needs_preamble)
            state = model.trellis.walk(state, Bits(start.begin(), start.end() - kAddressBits), &word.labels);
    }
    word.preamble_steps = static_cast<int>(word.labels.size());
    word.end_state = model.trellis.walk(state, address, &word.labels);
    word.waveform = model.lean.synthesise(word.labels);
    return word;
}

} // namespace

const SignalModel& signal_model(Phy phy)
{
    static const SignalModel models[] = {make_model(Phy::le1m), make_model(Phy::le2m), make_model(Phy::s2),
                                         make_model(Phy::s8)};
    return models[static_cast<int>(phy)];
}

int state_after_coded_one(Phy phy) { return signal_model(phy).trellis.walk(0, {1, 0, 0, 0}); }

const SyncWord& sync_word(Phy phy, uint32_t access_address)
{
    constexpr size_t kMaxCached = 128;
    thread_local std::map<std::pair<bool, uint32_t>, SyncWord> cache;
    const std::pair key{is_coded(phy), access_address};
    if (const auto found = cache.find(key); found != cache.end())
        return found->second;
    if (cache.size() >= kMaxCached)
        cache.clear();
    return cache[key] = make_sync_word(phy, access_address);
}

} // namespace gr::deeptrellis::ble

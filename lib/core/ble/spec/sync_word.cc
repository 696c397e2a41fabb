// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/spec/sync_word.h"

#include <unordered_map>

namespace gr::deeptrellis::ble {
namespace {

SyncWord make_sync_word(Phy phy, uint32_t access_address)
{
    const SignalModel& model = signal_model(phy);
    const Bits start = uncoded_start(Phy::le1m, access_address);
    const Bits address(start.end() - kAddressBits, start.end());
    SyncWord word{phy, access_address, symbols(phy, access_address, {}, kWhiteningOff)};
    word.symbols.resize(known_symbols(phy));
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

const SyncWord& sync_word(Phy phy, uint32_t access_address)
{
    constexpr size_t kGeneration = 1024;
    thread_local std::unordered_map<uint64_t, SyncWord> recent, older;
    const uint64_t key = static_cast<uint64_t>(opening_phy(phy)) << kAddressBits | access_address;
    if (const auto found = recent.find(key); found != recent.end())
        return found->second;
    if (auto node = older.extract(key))
        return recent.insert(std::move(node)).position->second;
    if (recent.size() >= kGeneration) {
        older.swap(recent);
        recent.clear();
    }
    return recent.emplace(key, make_sync_word(opening_phy(phy), access_address)).first->second;
}

} // namespace gr::deeptrellis::ble

#include "core/ble/signal_model.h"

#include <map>

namespace gr::deeptrellis::ble {
namespace {

// A state is the encoder's last three inputs, then the last symbol, then (at S=2) the parity of the ones
// sent.
constexpr int kLastSymbolShift = 3, kParityShift = 4;

gfsk::BitTrellis coded_trellis(Phy phy)
{
    gfsk::BitTrellis trellis(phy == Phy::s2 ? 32 : 16);
    for (unsigned state = 0; state < trellis.size(); ++state) {
        for (unsigned bit = 0; bit < 2; ++bit) {
            const unsigned inputs = (state & 7) << 1 | bit;
            const auto [first, second] = coded_pair(inputs);
            const unsigned last_symbol = phy == Phy::s2 ? second : !second;
            const unsigned parity = phy == Phy::s2 ? (state >> kParityShift) ^ first ^ second : 0;
            trellis[state][bit] = {
                static_cast<uint8_t>((inputs & 7) | last_symbol << kLastSymbolShift | parity << kParityShift),
                static_cast<uint8_t>(((state >> kLastSymbolShift) & 1) << 2 | first << 1 | second)};
        }
    }
    return trellis;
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
        return gfsk::Waveforms({0.5, 0.44, 0.56, 1, oversampling}, patterns);
    };
    // Two phase classes would do at an index of exactly 0.5. Four also tell apart paths a whole turn from
    // each other.
    return {is_coded(phy) ? coded_trellis(phy) : gfsk::uncoded_trellis(1, 4), waveforms(2),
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
    } else {
        constexpr int kEnoughChanges = 8;
        const bool needs_preamble =
            __builtin_popcount((access_address ^ access_address >> 1) << 1) < kEnoughChanges;
        state = !address[0];
        if (needs_preamble)
            state = model.walk(state, Bits(start.begin(), start.end() - kAddressBits), word.labels);
    }
    word.preamble_steps = static_cast<int>(word.labels.size());
    word.end_state = model.walk(state, address, word.labels);
    word.waveform = model.lean.synthesise(word.labels);
    return word;
}

} // namespace

int SignalModel::walk(int state, const Bits& bits, std::vector<uint8_t>& labels) const
{
    for (const uint8_t bit : bits) {
        labels.push_back(trellis[state][bit].label);
        state = trellis[state][bit].next;
    }
    return state;
}

const SignalModel& signal_model(Phy phy)
{
    static const SignalModel models[] = {make_model(Phy::le1m), make_model(Phy::le2m), make_model(Phy::s2),
                                         make_model(Phy::s8)};
    return models[static_cast<int>(phy)];
}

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

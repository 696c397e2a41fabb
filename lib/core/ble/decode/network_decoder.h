// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/detect/hidden.h"
#include "core/ble/decode/frame.h"
#include "core/ble/decode/sync.h"
#include "core/ble/decode/symbol_search.h"

#include <memory>

namespace gr::deeptrellis::ble {

/// One packet, decoded from a network's costs. The caller runs the network on wanted() and gives the result
/// to take(), until it is finished: once for the header, and once for the rest if there is
/// hope.
class NetworkDecoder {
public:
    static constexpr int kOversampling = 4;

    /// For a burst of the finder's.
    explicit NetworkDecoder(const std::shared_ptr<const Burst>& burst);
    /// For a packet that find_hidden_packets() found in a stretch.
    NetworkDecoder(std::shared_ptr<const Burst> air, const Fit& fit, uint32_t crc_init);

    const Fit& fit() const { return fit_; }

    /// Symbols, counted from the first of the access address, at kOversampling samples each, with the carrier
    /// removed and the packet at unit amplitude.
    std::vector<Complex> synchronised(int first, int count) const;

    bool is_finished() const { return wanted_until_ == origin_; }
    std::vector<Complex> wanted() const;
    int wanted_symbols() const;

    /// Higher where the next step is likelier to lead to a packet. It compares packets at the same step only.
    float prospect() const { return prospect_; }

    /// Takes [symbols][classes] costs for wanted(). It searches twice with `list_size`, and once with half.
    void take(const float* costs, size_t symbols, int classes, int list_size);

    /// Has a good CRC, or is empty.
    const Packet& packet() const { return packet_; }

private:
    /// SymbolSearch as the frame decoder wants it.
    struct Search {
        SymbolSearch symbols;
        std::vector<float> ends{};

        void extend(const int8_t* bits, size_t count)
        {
            symbols.extend({bits, bits + count});
            ends = symbols.end_costs();
        }
        void close() {}
        const gfsk::Lattice& lattice() const { return symbols.lattice(); }
        const float* end_costs() const { return ends.data(); }
        int best_state() const { return symbols.best_state(); }
        float doubt() const { return symbols.expected_errors() / 2; }
        gfsk::Measurement measurement() const { return {0, 0, 0, symbols.mod_index()}; }
    };
    struct Header {
        FrameDecoder<Search> frame;
        float margin; ///< by which the loss on the known symbols is under the limit, as a share of it
        int most_bytes;
    };

    int symbols_to_end(Phy phy, int payload_bytes) const;
    std::optional<Header> read_header(const gfsk::Dynamics& tracker) const;

    void measure();

    std::shared_ptr<const Burst> air_;
    Fit fit_;
    uint32_t crc_init_;
    int origin_;       ///< the symbol of costs_[0]
    int wanted_until_; ///< or origin_, once there is nothing more to do
    std::vector<SymbolCosts> costs_;
    float prospect_;
    Packet packet_;
};

} // namespace gr::deeptrellis::ble

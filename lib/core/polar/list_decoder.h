// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/polar/crc_masks.h"
#include "core/polar/framing.h"

namespace gr::deeptrellis::polar {

/// CRC-aided successive-cancellation list decoding (Tal and Vardy, 2015) on min-sum soft values. A single
/// path goes first, and the list grows only while the CRC fails (Li, Shen and Tse, 2012).
///
/// A list has one path in each SIMD lane, so that a lone frame is decoded as fast as one of many. Paths are
/// never copied. A node of the code's tree returns the lane that each of its survivors came from, and its
/// parent shuffles its own values as it reads them. Objects are immutable, so threads may share one.
class ListDecoder {
public:
    static constexpr int kMaxListSize = 128;

    /// A node of the tree, by the bits of u that it holds.
    enum class Node : uint8_t {
        kLeading, ///< frozen, and before any decision: it costs all paths the same
        kFrozen,
        kFork,   ///< frozen but for the last bit, which each path tries both ways
        kParity, ///< frozen but for the last bit, which the path's earlier bits decide
        kMixed,
        kOpen, ///< two bits or more, and none frozen
        kEven, ///< four bits or more, and only the first frozen: its codewords are those of even weight
    };

    /// What a search found in a frame.
    struct Match {
        int64_t mask = -1; ///< with which the word passed, or -1 if none did
        /// A bound on the chance that noise gives a word that passes, and fits as well.
        double false_alarm = 1;
    };

    /// With early_stop, a frame is given up, as zeros, once every path has failed one of the CRC's bits.
    /// That saves time on noise where those bits are spread among the message's, as in 5G's downlink.
    ListDecoder(Framing framing, int list_size, bool early_stop);

    /// From ln P(1)/P(0), [frames, sent_bits], to payloads [frames, payload_bits]; a NaN is an erasure.
    /// Unless it is null, ranks [frames] receives the place in the list of the path that passed the CRC (the
    /// worst of the segments', and 1 for the best), or 0 if none did. The payload is then the best path's.
    void decode(const float* soft, size_t frames, uint8_t* payloads, int32_t* ranks) const;

    /// As decode(), for frames of one segment whose CRC may carry any of the masks.
    void search(const float* soft, size_t frames, const CrcMasks& masks, uint8_t* payloads,
                Match* matches) const;

    const Framing& framing() const { return framing_; }
    size_t list_size() const { return list_size_; }
    bool stops_early() const { return early_stop_; }

    /// The root is node 1, and node n has the children 2n and 2n + 1.
    const std::vector<Node>& nodes() const { return nodes_; }

    /// For each code bit of each node of 2^stage bits, the checks that it is in: row r of Code::crc_checks()
    /// is bit r. At stage 0 the code bits are those of u.
    const uint32_t* columns(int stage) const
    {
        return &columns_[static_cast<size_t>(stage) * framing_.code().length()];
    }

    /// For each bit of u, the checks to judge the paths by once it is decided; 0 where there is no need.
    const std::vector<uint32_t>& due_checks() const { return due_checks_; }

private:
    Framing framing_;
    size_t list_size_;
    bool early_stop_;
    std::vector<Node> nodes_;
    std::vector<uint32_t> columns_;
    std::vector<uint32_t> due_checks_;
};

} // namespace gr::deeptrellis::polar

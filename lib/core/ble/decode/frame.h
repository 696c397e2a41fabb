// SPDX-License-Identifier: GPL-3.0-or-later

// The frame decoder: the only code that knows a packet's length field, CTEInfo, whitening and CRC. It works
// over any search that gives a lattice of bits.
#pragma once

#include "core/ble/decode/packet.h"
#include "core/ble/decode/thresholds.h"

namespace gr::deeptrellis::ble {

struct FrameRules {
    Phy phy;
    uint32_t access_address;
    int whitening;

    int opening_bits = 32;                     ///< that are searched to read the header
    float length_cost = decoding::kLengthCost; ///< at most, for another length than the likeliest to be tried
    float longer_length_cost = INFINITY; ///< a lower limit for longer ones, where their samples are dear
    int most_bytes = kMaxPayload + 1;    ///< after the header's first two, for which there are samples
    bool trusts_costs = true;            ///< enough to cut the list short
    float most_list_cost = decoding::kGenerousListCost; ///< where they are not
    bool guesses_past_end = false;                      ///< whether kAnyGuess overrides `most_bytes`
};

/// A packet's length as a header may give it.
struct FrameLength {
    int field;
    bool has_cte_info = false;
    float cost = 0;

    int bytes() const { return field + has_cte_info; }
};

/// FrameRules::most_bytes for some symbols from the access address on. The last few may be missing.
int bytes_within(Phy phy, double symbols);

/// What whitening adds to the length field.
uint8_t length_mask(int whitening);

/// What a search's first bits say.
class FrameHeader {
public:
    FrameHeader(const gfsk::Lattice& lattice, const float* end_costs, int best_state,
                const FrameRules& rules);

    /// The likeliest first bytes: the header and what follows it.
    const Bytes& opening() const { return opening_; }
    FrameLength likeliest() const;

    /// The lengths to try after the likeliest has failed, in order.
    std::vector<FrameLength> others() const;

    /// The most bytes after its first two that the header may stand for.
    int longest() const;

private:
    gfsk::Lattice lattice_;
    std::vector<float> end_costs_;
    int best_state_;
    FrameRules rules_;
    Bytes opening_;
};

/// A packet's bits for a search: those of the length field and the tail are fixed, and the others are -1.
std::vector<int8_t> frame_constraints(FrameLength length, const FrameRules& rules);

struct ListResult {
    Packet packet;
    float cost; ///< of its path, over the best one
};

/// The first of at most `limit` paths that has a good CRC, or else the best path. `packet` brings the
/// search's doubt.
ListResult check_paths(const gfsk::Lattice& lattice, const float* end_costs, int best_state, Packet packet,
                       FrameLength length, const FrameRules& rules, uint32_t crc_init, int limit);

/// A good packet with a zero byte after it passes the CRC too. This tells whether that byte was sent.
bool has_last_byte(const ListResult& longer, const ListResult& shorter);

constexpr float kNoGuess = 0, kAnyGuess = 1;

/// The paths that FrameDecoder::decode() tries against the CRC, at most.
constexpr int paths_per_search(int list_size) { return list_size + std::max(list_size / 2, 1); }

/// `Search` is copied to go on from one place in several ways. It has extend(bits, count), close(),
/// lattice(), end_costs(), best_state(), doubt() and measurement(), as gfsk::TrackingSearch does.
template <typename Search>
class FrameDecoder {
public:
    /// The search stands at the header's first bit.
    FrameDecoder(Search at_header, const FrameRules& rules)
        : at_header_(std::move(at_header)), rules_(rules), header_(read_header(at_header_, rules))
    {
    }

    Phy phy() const { return rules_.phy; }
    const Bytes& opening() const { return header_.opening(); }
    int longest_payload() const { return header_.longest(); }
    const FrameHeader& header() const { return header_; }
    const Search& search_at_header() const { return at_header_; }

    /// Checks the CRC of at most `list_size` paths of the likeliest length, and of half as many of other
    /// lengths. The search ends early, with an empty PDU, when the list could not mend it, unless a guess is
    /// wanted: `guess_doubt` is the doubt for each bit up to which one is.
    Packet decode(uint32_t crc_init, int list_size, float guess_doubt) const
    {
        const float most_doubt = decoding::most_doubt(list_size);
        const FrameLength likeliest = header_.likeliest();
        const ListResult first = search(likeliest, crc_init, list_size, most_doubt, guess_doubt);
        const bool is_good = first.packet.crc_ok;
        if (is_good && !(likeliest.has_cte_info && first.packet.crc.back() == 0))
            return first.packet;
        // The bit for CTEInfo may be an error, or the protocol another than Bluetooth's.
        const int limit = likeliest.has_cte_info ? std::max(list_size / 2, 1) : list_size / 4;
        int rank = 0;
        for (const FrameLength& length : limit > 0 ? header_.others() : std::vector<FrameLength>()) {
            ListResult other = search(length, crc_init, limit, most_doubt - length.cost / 2, kNoGuess);
            other.packet.list_rank += likeliest.has_cte_info ? 0 : ++rank;
            if (other.packet.crc_ok && !(is_good && has_last_byte(first, other)))
                return other.packet;
        }
        return first.packet;
    }

private:
    static FrameHeader read_header(Search search, const FrameRules& rules)
    {
        const std::vector<int8_t> unknown(rules.opening_bits, -1);
        search.extend(unknown.data(), unknown.size());
        return {search.lattice(), search.end_costs(), search.best_state(), rules};
    }

    ListResult search(FrameLength length, uint32_t crc_init, int limit, float most_doubt,
                      float guess_doubt) const
    {
        constexpr size_t kStretch = 96; // bits between looks at the doubt
        Packet packet;
        packet.phy = rules_.phy;
        if (length.bytes() > rules_.most_bytes && !(rules_.guesses_past_end && guess_doubt >= kAnyGuess))
            return {packet, 0};
        const std::vector<int8_t> bits = frame_constraints(length, rules_);
        Search search = at_header_;
        for (size_t done = 0; done < bits.size(); done += kStretch) {
            search.extend(&bits[done], std::min(kStretch, bits.size() - done));
            packet.doubt = search.doubt();
            if (packet.doubt > most_doubt + guess_doubt * static_cast<float>(done + kStretch))
                return {packet, 0};
        }
        if (!is_coded(rules_.phy))
            search.close();
        packet.measurement = search.measurement();
        const int paths = packet.doubt > most_doubt ? 1 : limit;
        return check_paths(search.lattice(), search.end_costs(), search.best_state(), std::move(packet),
                           length, rules_, crc_init, paths);
    }

    Search at_header_;
    FrameRules rules_;
    FrameHeader header_;
};

} // namespace gr::deeptrellis::ble

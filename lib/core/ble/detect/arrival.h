// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/detect/sighting.h"
#include "core/ble/detect/thresholds.h"
#include "core/ble/spec/link.h"

#include <list>
#include <optional>

namespace gr::deeptrellis::ble {

/// Where a packet stands between its header being read and its leaving the finder.
enum class PacketState {
    read,       ///< it waits for its samples, or for a stronger packet to go first
    stale,      ///< something has been subtracted from its samples, so its header may read otherwise now
    failed,     ///< it did not decode on the samples as they are, and waits for them to change
    passed_on,  ///< it has left as a burst
    subtracted, ///< it has left, and has been taken out of the samples too
    dropped     ///< it was no packet
};

enum class PacketEvent { samples_changed, read_again, decoding_failed, pass_on, subtract, drop };

/// The only way in which a state changes. Throws std::logic_error for an event that cannot happen in the
/// state.
PacketState after(PacketState state, PacketEvent event);

/// A packet whose address has been confirmed and whose header has been read. Times count channel samples from
/// the start of the stream.
struct Arrival {
    enum class Evidence {
        address,   ///< its known symbols fit as they are
        tentative, ///< they fit only by looser rules, so that only a good CRC shows it to be a packet
        beneath,   ///< they fit once a stronger signal was cancelled
        doubted ///< as tentative, on a link whose packets here have been failing. It counts as no collision
    };

    /// The channel from which the radio may have folded it, and its ends if it did not.
    struct Alias {
        int channel;
        double own_end, own_likeliest_end;
        bool was_belied; ///< its power did not end there
    };

    Sighting sighting;
    Link link;
    double end; ///< of the longest packet that the header may stand for
    double likeliest_end;
    float amplitude, snr;
    Evidence evidence;
    bool may_announce; ///< a link, and has not been decoded to see
    uint8_t length;    ///< the header's field

    PacketState state = PacketState::read;
    int attempts = 0;         ///< to decode it in the finder
    bool is_loose = false;    ///< its SNR is its envelope's, and no coherent fit's
    int64_t watched = 0;      ///< the sample up to which it has been seen to go on
    bool fell_silent = false; ///< before `end`, which was moved there
    size_t aliases_tried = 0;
    std::optional<Alias> alias{}; ///< while it is taken to come from another channel
    Bits symbols = {};            ///< once it has been subtracted

    void on(PacketEvent event) { state = after(state, event); }
    bool is(PacketState wanted) const { return state == wanted; }
    bool is_open() const { return state <= PacketState::failed; }
    bool is_tentative() const { return evidence == Evidence::tentative || evidence == Evidence::doubted; }

    double start() const { return sighting.packet_start(); }
    bool overlaps(const Arrival& other) const
    {
        return this != &other && start() < other.likeliest_end && other.start() < likeliest_end;
    }
    /// With one of LE Coded's lines faded, a carrier 250 kHz off may have fitted.
    bool may_have_wrong_carrier() const
    {
        return is_tentative() && is_coded(sighting.phy) && (is_loose || snr <= finding::kPoorFit);
    }
    /// Clean enough for its length to be right, and for its power to stand out.
    bool is_clean() const
    {
        return snr > finding::kCleanSnr && !is_tentative() && !is(PacketState::subtracted);
    }
    float power_with_noise() const
    {
        return amplitude * amplitude * (1 + kChannelRate / symbol_rate(sighting.phy) / snr);
    }
};

using Arrivals = std::list<Arrival>;

template <typename Condition>
bool any(const Arrivals& arrivals, const Condition& condition)
{
    return std::any_of(arrivals.begin(), arrivals.end(), condition);
}

} // namespace gr::deeptrellis::ble

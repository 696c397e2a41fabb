// SPDX-License-Identifier: GPL-3.0-or-later

// What a finder gives to the later stages.
#pragma once

#include "core/band/effort.h"
#include "core/ble/decode/packet.h"
#include "core/ble/detect/sighting.h"
#include "core/ble/spec/link.h"

#include <optional>
#include <variant>

namespace gr::deeptrellis::ble {

/// How a packet reached two antennas.
struct AntennaGains {
    std::array<Complex, 2> gains; ///< over the packet's gain in the burst's samples
    float second_share;           ///< of the sum of their SNRs
};

/// The samples of one packet that has been found.
struct Burst {
    Sighting sighting; ///< its position counts from the first of `samples`
    uint32_t crc_init;
    int whitening;
    SampleBuffer samples;
    band::Effort effort{};           ///< that it is worth
    std::optional<Packet> decoded{}; ///< with a good CRC, if the finder had to decode it
    float amplitude = 0, snr = 0;    ///< on its known symbols
    bool fell_silent = false;        ///< its samples end where the channel did, and not where its header says
    float phase_noise = 0;           ///< the radio's, in radians RMS, as far as it has been learned
    std::optional<AntennaGains> antennas{};
};

/// The samples from one index up to another.
struct Span {
    int64_t from, until;
};

/// Which stretches a finder cuts out.
struct AirWatch {
    int level = 0; ///< 0: none; 1: collisions; 2: also samples
    Link link;     ///< whose packets may be hidden
    double input_rate = kChannelRate;
};

/// Busy air that no packet explains. It is for the learned stage alone, and is never reported as a packet.
struct Stretch {
    enum class Kind {
        collisions, ///< two signals overlap in it, and one may be a packet
        sample,     ///< something to train on
        end         ///< no samples: it tells that the stream has passed an earlier stretch
    };

    Kind kind;
    std::vector<Span> collisions; ///< counted from the first sample
    std::vector<Phy> phys;
    double input_rate;
    Burst air; ///< the samples, with the address and the checks of the packets that may be hidden in them
    std::vector<Link> followed{}; ///< whose packets may be hidden too
};

/// A burst or a stretch, and where it was found.
struct Find {
    std::variant<Burst, Stretch> content;
    Link::Kind link;
    int channel;
    double start; ///< of a preamble, or of a stretch's samples. The receiver counts it in input samples

    /// The formulas could not read it, and a later stage may yet find a link announced in it.
    bool may_announce = false;

    std::optional<int> alias_of{}; ///< the channel onto which the radio had folded it

    const Burst* burst() const { return std::get_if<Burst>(&content); }
    const Stretch* stretch() const { return std::get_if<Stretch>(&content); }
};

} // namespace gr::deeptrellis::ble

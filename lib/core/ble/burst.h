// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/acquisition.h"

#include <optional>

namespace gr::deeptrellis::ble {

/// An access address to listen for.
struct Link {
    enum class Kind { advertising, connection, periodic, unknown };

    uint32_t access_address = kAdvertisingAddress;
    uint32_t crc_init = kAdvertisingCrcInit;
    Kind kind = Kind::advertising;
};

/// The samples of one packet that has been found and not yet decoded.
struct Burst {
    Sighting sighting; ///< its position counts from the first of `samples`
    uint32_t crc_init;
    int whitening;
    SampleBuffer samples;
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
};

/// A burst, and where it was found.
struct Find {
    Burst burst;
    Link::Kind link;
    int channel;
    double start; ///< of the preamble; the band finder counts it in input samples
    float amplitude;
    std::optional<Stretch> stretch{}; ///< set if this is no packet; `start` is then that of the samples
};

} // namespace gr::deeptrellis::ble

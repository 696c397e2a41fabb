#pragma once

#include "core/ble/acquisition.h"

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

/// A burst, and where it was found.
struct Find {
    Burst burst;
    Link::Kind link;
    int channel;
    double start; ///< of the preamble; the band finder counts it in input samples
    float amplitude;
};

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/band/effort.h"
#include "core/ble/decode/discriminator.h"
#include "core/ble/decode/sync.h"
#include "core/ble/detect/arrival.h"
#include "core/ble/detect/streams.h"

#include <optional>

namespace gr::deeptrellis::ble {

/// Turns the sightings of one channel into arrivals: it fits the known symbols, tells a packet from one that
/// is already known and from another's payload, and reads the header.
class Confirmer {
public:
    /// Channel samples that it reads before a sighting's position, and at most after it.
    static constexpr int kBefore = 320 + 48, kAfter = 2400;

    /// What does not change from one sighting to the next.
    struct Terms {
        int whitening;
        double earliest; ///< no packet is taken that begins before
        band::Effort effort;
        float phase_noise; ///< the radio's
        bool is_doubted;   ///< the link
    };

    Confirmer(const ChannelStreams& streams, Arrivals& arrivals, band::Allowance& echo_searches, Terms terms)
        : streams_(streams), arrivals_(arrivals), echo_searches_(echo_searches), terms_(terms)
    {
    }

    /// Adds an arrival, or replaces the one that the sighting reads better, and returns whether it did.
    bool confirm(Sighting sighting, const Link& link);

    /// Whether the air at a sighting is worth a search for echoes.
    bool may_have_echoes(const Sighting& sighting) const;

    /// Whether a clean packet goes on at its own power throughout a stretch.
    bool is_filled_by_a_packet(int64_t from, int64_t until) const;

private:
    std::optional<Sync> through_echoes(Samples samples, Sighting& local, const Sighting& sighting,
                                       const Arrival* rival) const;
    std::optional<Discriminator> legible(Samples samples, const Sighting& local, const Sighting& sighting,
                                         const Sync& plain) const;
    bool is_in_empty_air(const Sighting& sighting) const;
    dsp::Envelope address_envelope(const Sighting& sighting) const;
    bool is_over_the_noise(const Sighting& sighting, const Sync& sync) const;
    bool is_data_of_another(const Sighting& sighting, const Sync& sync, bool may_fit_as_well = true) const;

    const ChannelStreams& streams_;
    Arrivals& arrivals_;
    band::Allowance& echo_searches_;
    Terms terms_;
};

} // namespace gr::deeptrellis::ble

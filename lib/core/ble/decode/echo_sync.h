// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Learns a packet's multipath channel, first from its known symbols and then from a search's decisions.

#include "core/ble/decode/packet_search.h"

#include <optional>

namespace gr::deeptrellis::ble {

/// Fits echoes, carrier and modulation index to the preamble and the address together, with no help from a
/// sync for one path. There is no result if the fit leaves over `most_misfit` of the power unexplained.
std::optional<Sync> search_for_echoes(Samples samples, const Sighting& sighting, float most_misfit);

/// Where the access address begins by a sync with echoes, on the tap that should be the strongest.
double main_path_address(const Sync& sync, const Sighting& sighting);

/// Fits the echoes again, along a packet or, for an empty PDU, along the known symbols.
Sync refit_echoes(Samples samples, const Sighting& sighting, const Sync& sync, int whitening,
                  const Packet& packet);

/// The syncs with echoes that are worth a search, the best first. There are none if one path explains the
/// known symbols as well as echoes do.
std::vector<Sync> echo_syncs(Samples samples, const Sighting& sighting, const Sync& one_path);

/// The RMS delay spread along a decoded packet, in nanoseconds.
float delay_spread_ns(Samples samples, const Sighting& sighting, const Sync& sync, int whitening,
                      const Packet& packet);

/// Whether a packet's envelope varies from symbol to symbol, as echoes make it do and white noise does not.
bool has_slow_ripple(Samples samples, const Sighting& sighting);

} // namespace gr::deeptrellis::ble

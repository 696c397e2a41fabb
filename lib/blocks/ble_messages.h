// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Bursts and packets as PDUs. Blocks and NumPy functions both go through these, so they report the same keys.

#include "core/ble/decode/ladder.h"

#include <pmt/pmt.h>

namespace gr::deeptrellis::ble {

/// A burst, or a stretch if the find is one. `awaited` numbers the messages for which a finder waits.
pmt::pmt_t burst_message(const Find& find, uint64_t sample, double time, uint64_t awaited = 0);

/// What burst_message() was given but for `air`, which read_burst() gives, if this is a stretch's message.
/// Throws std::invalid_argument if it is damaged.
std::optional<Stretch> read_stretch(const pmt::pmt_t& message);
bool is_stretch(const pmt::pmt_t& message);
bool is_awaited(const pmt::pmt_t& message);

/// The message of a packet's burst within a stretch, without the samples.
pmt::pmt_t hidden_message(const pmt::pmt_t& stretch, const Sighting& sighting, const Link& link);

/// From the text under the key `link`.
/// The links that the packet of a result_message() announces. A failed burst announces none.
std::vector<Link> links_announced_by(const pmt::pmt_t& message);

/// Throws std::invalid_argument if the message is not a burst.
Burst read_burst(const pmt::pmt_t& message);

/// The burst's message with the result added. A good packet's bytes take the place of the samples.
pmt::pmt_t result_message(const pmt::pmt_t& burst, const Decoded& decoded, const char* detector,
                          bool raw_bytes);

} // namespace gr::deeptrellis::ble

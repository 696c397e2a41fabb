// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/burst.h"
#include "core/ble/defences.h"
#include "core/ble/packet_search.h"

namespace gr::deeptrellis::ble {

constexpr int kDefaultListSize = 64, kMaxListSize = 4096;

void check_list_size(int list_size, int least);

/// The sync at a sighting, on the samples as they are, with bursts of noise weighted down, or with a
/// stronger signal cancelled.
class Reception {
public:
    /// The samples must outlive the reception.
    Reception(Samples samples, const Sighting& sighting, bool only_if_confirmed,
              const Defences& defences = Defences::of_thread());

    Samples samples() const { return is_changed() ? changed_.view() : raw_; }
    bool is_changed() const { return changed_.size() > 0; }
    bool is_cancelled() const { return cancelled_; }

    /// Whether the samples grew louder for longer than a burst of Wi-Fi lasts.
    bool has_lasting_rise() const { return lasting_rise_; }
    const Sync& sync() const { return sync_; }

    /// The sync's phase and timing, with the levels of the samples as they are.
    Sync raw_sync() const;

private:
    Samples raw_;
    SampleBuffer changed_;
    bool cancelled_ = false, lasting_rise_ = false;
    Sync sync_;
};

struct Decoded {
    Packet packet;
    bool truncated = false;  ///< the samples end before the packet does
    bool interfered = false; ///< it failed, and what hid it does not look like steady Gaussian noise
};

/// Decodes with formulas for costs. The first pass makes the likeliest assumptions. After a bad CRC come
/// other trackers, echoes and the ring density, each only if the samples call for it. At most 12 `list_size`
/// paths meet the CRC. A list size of 0 only makes a guess.
Decoded decode(const Burst& burst, int list_size, const Defences& defences = Defences::of_thread());

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/band/effort.h"
#include "core/ble/decode/sync.h"

namespace gr::deeptrellis::ble {

/// A sighting's samples and the sync on them: as they are, with bursts of noise weighted down, or with a
/// stronger signal cancelled.
class Conditioned {
public:
    /// The samples must outlive it.
    Conditioned(Samples samples, const Sighting& sighting, bool only_if_confirmed, band::Effort effort);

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

} // namespace gr::deeptrellis::ble

#pragma once

#include "core/ble/burst.h"
#include "core/ble/packet_search.h"

namespace gr::deeptrellis::ble {

constexpr int kDefaultListSize = 64, kMaxListSize = 4096;

void check_list_size(int list_size, int least);

/// The sync at a sighting, on the samples as they are or with a stronger signal cancelled, whichever is
/// cleaner.
class Reception {
public:
    /// The samples must outlive the reception.
    Reception(Samples samples, const Sighting& sighting, bool only_if_confirmed);

    Samples samples() const { return is_cancelled() ? cancelled_.view() : raw_; }
    bool is_cancelled() const { return cancelled_.size() > 0; }
    const Sync& sync() const { return sync_; }

private:
    Samples raw_;
    SampleBuffer cancelled_;
    Sync sync_;
};

struct Decoded {
    Packet packet;
    bool truncated = false;  ///< the samples end before the packet does
    bool interfered = false; ///< it failed, and what hid it does not look like steady Gaussian noise
};

/// Decodes with Gaussian costs: one pass under the likeliest assumptions about the transmitter, and after a
/// bad CRC up to two more. At most 4.5 `list_size` paths meet the CRC. A list size of 0 only makes a guess.
Decoded decode(const Burst& burst, int list_size);

} // namespace gr::deeptrellis::ble

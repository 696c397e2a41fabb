// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/deeptrellis/api.h>

namespace gr::deeptrellis {

/// Decodes the bursts of ble_burst_finder coherently, with a CRC-aided list.
///
/// Port `ok` carries each good packet's header and payload. Port `fail` carries the other bursts, with the
/// best guess in their metadata. Connected to one input port, the two keep their order.
class DEEPTRELLIS_API ble_decoder : virtual public gr::block {
public:
    using sptr = std::shared_ptr<ble_decoder>;

    /// `list_size` is 1 to 4096, or 0 to check no CRC and leave every burst to a later decoder.
    /// `raw_bytes` stores the keys `pdu` and `crc` as byte vectors in place of hex. GNU Radio never frees a
    /// text value, so with hex each distinct packet costs a few hundred bytes for as long as the process
    /// runs.
    static sptr make(int list_size = 64, bool raw_bytes = false);

    /// Counts of `ok`, `crc_failures`, and `truncated` bursts that the input's end cut off.
    virtual std::map<std::string, uint64_t> stats() const = 0;
};

} // namespace gr::deeptrellis

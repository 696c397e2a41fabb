// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// The scheduler never tells a block that its input has ended. A block that must flush therefore leaves one
// sample unread until then, which earns it a last call.

#include <gnuradio/block.h>
#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

namespace gr::deeptrellis::stream_end {

/// For forecast().
inline int required(const gr::block& block, int port = 0)
{
    return block.detail()->input(port)->done() ? 1 : 2;
}

/// For general_work(): whether the samples on offer are the last. If not, the final one must be left.
inline bool reached(const gr::block& block, int available, int port = 0)
{
    const auto reader = block.detail()->input(port);
    const gr::thread::scoped_lock lock(*reader->mutex());
    return reader->done() && reader->items_available() == available;
}

} // namespace gr::deeptrellis::stream_end

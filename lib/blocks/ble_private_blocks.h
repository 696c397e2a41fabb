// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/links/adviser.h"
#include "core/dsp/kernels.h"

#include <gnuradio/deeptrellis/ble_burst_finder.h>
#include <gnuradio/deeptrellis/ble_decoder.h>

namespace gr::deeptrellis {

/// Samples as a radio gives them: I and Q as integers, which become (value - zero) scale.
struct StoredFormat {
    dsp::IntegerType type;
    float zero, scale;

    int sample_bytes() const { return type == dsp::IntegerType::int16 ? 4 : 2; }
};

/// A finder whose input is such samples. As floats they would not stay in the cache between two blocks.
ble_burst_finder::sptr make_stored_ble_finder(const ble_settings& settings, int threads, StoredFormat format);

/// Tells a live finder whether samples are piling up before the flowgraph. Then the time between its calls
/// is not idle: other programs have the core.
void set_behind(ble_burst_finder& finder, bool behind);

/// Before the flowgraph starts.
void set_adviser(ble_burst_finder& finder, ble::Adviser adviser);

/// A decoder for ble_receiver behind a radio: it does less for each burst while many are waiting.
ble_decoder::sptr make_live_ble_decoder(int list_size, bool raw_bytes);

/// From now on the block leaves out its dearest passes, so that a run that is told to stop ends at once.
void hurry(ble_burst_finder& finder);
void hurry(ble_decoder& decoder);

} // namespace gr::deeptrellis

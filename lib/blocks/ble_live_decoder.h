// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/deeptrellis/ble_decoder.h>

namespace gr::deeptrellis {

/// A decoder for ble_receiver behind a radio: it does less for each burst while many are waiting.
ble_decoder::sptr make_live_ble_decoder(int list_size, bool raw_bytes);

} // namespace gr::deeptrellis

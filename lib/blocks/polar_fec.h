// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/polar/decoder.h"
#include "core/polar/list_decoder.h"

#include <gnuradio/fec/generic_decoder.h>
#include <gnuradio/fec/generic_encoder.h>

namespace gr::deeptrellis::polar {

/// Definitions for gr-fec's deployments. A decoder takes `frames` frames at a time.
fec::generic_encoder::sptr fec_encoder(const Framing& framing);
fec::generic_decoder::sptr fec_decoder(const Framing& framing, const Decoder& decoder, int frames);
fec::generic_decoder::sptr fec_decoder(const ListDecoder& decoder, int frames);

} // namespace gr::deeptrellis::polar

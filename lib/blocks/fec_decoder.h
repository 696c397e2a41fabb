// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fec/generic_decoder.h>

#include <cstdint>
#include <functional>
#include <string>

namespace gr::deeptrellis {

template <typename Input>
Input input_of(void (fec::generic_decoder::*)(Input, void*));

/// What generic_work() reads: `void*` up to GNU Radio 3.10.10, and `const void*` since.
using FecInput = decltype(input_of(&fec::generic_decoder::generic_work));

/// Decodes one frame of soft bits, ln P(1)/P(0), into one bit a byte.
using DecodeFrame = std::function<void(const float* soft, uint8_t* bits)>;

/// Makes a decoder of fixed-length frames fit the stock streaming, tagged and asynchronous FEC deployments.
/// A packet may hold several frames. One of another length is logged, and gives no bits.
fec::generic_decoder::sptr make_fec_decoder(const std::string& name, int soft_bits, int decoded_bits,
                                            DecodeFrame decode);

} // namespace gr::deeptrellis

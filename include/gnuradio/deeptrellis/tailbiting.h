// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/deeptrellis/api.h>
#include <gnuradio/deeptrellis/tailbiting_settings.h>
#include <gnuradio/fec/generic_decoder.h>
#include <gnuradio/fec/generic_encoder.h>

namespace gr::deeptrellis {

/// From PDUs of message bits, one a byte, to PDUs of coded bits.
class DEEPTRELLIS_API tailbiting_encoder : virtual public gr::block {
public:
    using sptr = std::shared_ptr<tailbiting_encoder>;
    static sptr make(const tailbiting_code& code);

    virtual void set_crc_mask(uint32_t crc_mask) = 0;
};

/// From PDUs of soft bits to PDUs of message bits, on port `ok` or `fail` as the CRC has it. Metadata gains
/// `crc_ok`, `viterbi_runs` and `candidates`, the number of words tried against the CRC. A decoder with
/// a list of masks adds `crc_mask`, the one that passed.
class DEEPTRELLIS_API tailbiting_decoder : virtual public gr::block {
public:
    using sptr = std::shared_ptr<tailbiting_decoder>;
    static sptr make(const tailbiting_code& code, const tailbiting_search& search, bool keep_crc = false);

    /// Each replaces whatever masks the decoder had.
    virtual void set_crc_mask(uint32_t crc_mask) = 0;
    virtual void set_crc_masks(const std::vector<uint32_t>& crc_masks) = 0;
};

/// The same encoder and decoder for the stock FEC deployments.
DEEPTRELLIS_API fec::generic_encoder::sptr tailbiting_fec_encoder(const tailbiting_code& code);
DEEPTRELLIS_API fec::generic_decoder::sptr
tailbiting_fec_decoder(const tailbiting_code& code, const tailbiting_search& search, bool keep_crc = false);

} // namespace gr::deeptrellis

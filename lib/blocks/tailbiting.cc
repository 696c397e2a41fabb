// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/fec_decoder.h"
#include "blocks/pdu.h"
#include "core/require.h"
#include "core/tailbiting/decoder.h"

#include <gnuradio/deeptrellis/tailbiting.h>
#include <gnuradio/io_signature.h>

#include <algorithm>

namespace gr::deeptrellis {
namespace {

using tailbiting::Code;
using tailbiting::Decoder;

class tailbiting_encoder_impl : public tailbiting_encoder {
public:
    explicit tailbiting_encoder_impl(const tailbiting_code& code)
        : gr::block("tailbiting_encoder", io_signature::make(0, 0, 0), io_signature::make(0, 0, 0)),
          d_code(code)
    {
        message_port_register_out(d_out);
        pdu::handle(*this, d_logger, "in", [this](const pmt::pmt_t& message) { encode(message); });
    }

    void set_crc_mask(uint32_t crc_mask) override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        d_code.set_crc_mask(crc_mask);
    }

private:
    void encode(const pmt::pmt_t& message)
    {
        const pmt::pmt_t metadata = pdu::metadata(message);
        const std::vector<uint8_t> bits = pdu::bytes(message);
        require(bits.size() == d_code.message_bits(), "a message has ", d_code.message_bits(), " bits, not ",
                bits.size());
        require(*std::max_element(bits.begin(), bits.end()) <= 1, "a message holds one bit a byte, 0 or 1");
        std::vector<uint8_t> coded(d_code.sent_bits());
        {
            const gr::thread::scoped_lock lock(d_setlock);
            d_code.encode(bits.data(), coded.data());
        }
        pdu::publish(*this, d_out, pmt::cons(metadata, pmt::init_u8vector(coded.size(), coded)));
    }

    const pmt::pmt_t d_out = pmt::intern("out");
    Code d_code;
};

class tailbiting_decoder_impl : public tailbiting_decoder {
public:
    tailbiting_decoder_impl(const tailbiting_code& code, const tailbiting_search& search, bool keep_crc)
        : gr::block("tailbiting_decoder", io_signature::make(0, 0, 0), io_signature::make(0, 0, 0)),
          d_decoder(code, search), d_word(d_decoder.code().word_bits()),
          d_kept_bits(keep_crc ? d_word.size() : d_decoder.code().message_bits()),
          d_names_mask(!search.crc_masks.empty())
    {
        message_port_register_out(d_ok);
        message_port_register_out(d_fail);
        pdu::handle(*this, d_logger, "in", [this](const pmt::pmt_t& message) { decode(message); });
    }

    void set_crc_mask(uint32_t crc_mask) override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        d_decoder.set_crc_masks({crc_mask});
    }

    void set_crc_masks(const std::vector<uint32_t>& crc_masks) override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        d_decoder.set_crc_masks(crc_masks);
        d_names_mask = true;
    }

private:
    void decode(const pmt::pmt_t& message)
    {
        pmt::pmt_t metadata = pdu::metadata(message);
        const std::vector<float> soft = pdu::floats(message);
        require(soft.size() == d_decoder.code().sent_bits(), "a frame has ", d_decoder.code().sent_bits(),
                " soft bits, not ", soft.size());
        gr::thread::scoped_lock lock(d_setlock);
        const tailbiting::Outcome outcome = d_decoder.decode(soft.data(), d_word.data());
        if (outcome.crc_ok && d_names_mask)
            metadata = pdu::with(metadata, "crc_mask", pmt::from_long(outcome.crc_mask));
        lock.unlock();
        metadata = pdu::with(metadata, "crc_ok", pmt::from_bool(outcome.crc_ok));
        metadata = pdu::with(metadata, "viterbi_runs", pmt::from_long(outcome.runs));
        metadata = pdu::with(metadata, "candidates", pmt::from_long(outcome.candidates));
        pdu::publish(*this, outcome.crc_ok ? d_ok : d_fail,
                     pmt::cons(metadata, pmt::init_u8vector(d_kept_bits, d_word.data())));
    }

    const pmt::pmt_t d_ok = pmt::intern("ok");
    const pmt::pmt_t d_fail = pmt::intern("fail");
    Decoder d_decoder;
    std::vector<uint8_t> d_word;
    size_t d_kept_bits;
    bool d_names_mask;
};

/// Takes packets of whole messages, and passes over others as make_fec_decoder() does.
class fec_encoder : public fec::generic_encoder {
public:
    explicit fec_encoder(const tailbiting_code& code) : generic_encoder("tailbiting_encoder"), d_code(code) {}

    double rate() override { return static_cast<double>(d_code.sent_bits()) / d_code.message_bits(); }
    int get_input_size() override { return std::max<int>(d_frames * d_code.message_bits(), 1); }
    int get_output_size() override { return static_cast<int>(d_frames * d_code.sent_bits()); }

    bool set_frame_size(unsigned int bits) override
    {
        d_frames = bits % d_code.message_bits() == 0 && bits <= max_bits ? bits / d_code.message_bits() : 0;
        d_logged = false;
        return true;
    }

    void generic_work(FecInput in, void* out) override
    {
        if (d_frames == 0 && !std::exchange(d_logged, true))
            d_logger->warn("dropped a packet that is not a whole number of messages of {:d} bits",
                           d_code.message_bits());
        for (size_t frame = 0; frame < d_frames; ++frame)
            d_code.encode(static_cast<const uint8_t*>(in) + frame * d_code.message_bits(),
                          static_cast<uint8_t*>(out) + frame * d_code.sent_bits());
    }

private:
    static constexpr unsigned max_bits = 1U << 20;

    Code d_code;
    size_t d_frames = 1;
    bool d_logged = false;
};

} // namespace

tailbiting_encoder::sptr tailbiting_encoder::make(const tailbiting_code& code)
{
    return gnuradio::make_block_sptr<tailbiting_encoder_impl>(code);
}

tailbiting_decoder::sptr tailbiting_decoder::make(const tailbiting_code& code,
                                                  const tailbiting_search& search, bool keep_crc)
{
    return gnuradio::make_block_sptr<tailbiting_decoder_impl>(code, search, keep_crc);
}

fec::generic_encoder::sptr tailbiting_fec_encoder(const tailbiting_code& code)
{
    return std::make_shared<fec_encoder>(code);
}

fec::generic_decoder::sptr tailbiting_fec_decoder(const tailbiting_code& code,
                                                  const tailbiting_search& search, bool keep_crc)
{
    const auto decoder = std::make_shared<Decoder>(code, search);
    std::vector<uint8_t> word(decoder->code().word_bits());
    const int kept = static_cast<int>(keep_crc ? word.size() : decoder->code().message_bits());
    return make_fec_decoder("tailbiting_decoder", static_cast<int>(decoder->code().sent_bits()), kept,
                            [decoder, word, kept](const float* soft, uint8_t* bits) mutable {
                                decoder->decode(soft, word.data());
                                std::copy_n(word.begin(), kept, bits);
                            });
}

} // namespace gr::deeptrellis

// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/polar_fec.h"

#include "blocks/fec_decoder.h"
#include "core/require.h"

namespace gr::deeptrellis::polar {
namespace {

class FecEncoder : public fec::generic_encoder {
public:
    explicit FecEncoder(Framing framing) : generic_encoder("polar_encoder"), framing_(std::move(framing)) {}

    double rate() override
    {
        return static_cast<double>(framing_.sent_bits()) / static_cast<double>(framing_.payload_bits());
    }
    int get_input_size() override { return static_cast<int>(frames_ * framing_.payload_bits()); }
    int get_output_size() override { return static_cast<int>(frames_ * framing_.sent_bits()); }

    /// The deployments skip their check of the MTU if this refuses, so every size is accepted.
    bool set_frame_size(unsigned int bits) override
    {
        whole_ = bits % framing_.payload_bits() == 0;
        frames_ = whole_ ? bits / framing_.payload_bits() : 0;
        return true;
    }

    void generic_work(FecInput in, void* out) override
    {
        if (!whole_)
            d_logger->warn("dropped a packet that is not a whole number of messages of {:d} bits",
                           framing_.payload_bits());
        framing_.encode(static_cast<const uint8_t*>(in), frames_, static_cast<uint8_t*>(out));
    }

private:
    Framing framing_;
    size_t frames_ = 1;
    bool whole_ = true;
};

fec::generic_decoder::sptr deploy(const char* name, const Framing& framing, int frames, DecodeFrame decode)
{
    require(frames >= 1 && frames <= 256, "frames must be from 1 to 256, not ", frames);
    return make_fec_decoder(name, frames * static_cast<int>(framing.sent_bits()),
                            frames * static_cast<int>(framing.payload_bits()), std::move(decode));
}

} // namespace

fec::generic_encoder::sptr fec_encoder(const Framing& framing)
{
    return std::make_shared<FecEncoder>(framing);
}

fec::generic_decoder::sptr fec_decoder(const Framing& framing, const Decoder& decoder, int frames)
{
    return deploy("polar_bp_decoder", framing, frames,
                  [framing, decoder, frames, recovered = std::vector<float>(),
                   messages = std::vector<uint8_t>()](const float* soft, uint8_t* bits) mutable {
                      messages.resize(frames * framing.padded_bits());
                      decoder.decode(framing.matching().recover(soft, frames, recovered),
                                     frames * framing.segments(), {messages.data()});
                      framing.unpad(messages.data(), frames, bits);
                  });
}

fec::generic_decoder::sptr fec_decoder(const ListDecoder& decoder, int frames)
{
    return deploy(
        "polar_list_decoder", decoder.framing(), frames,
        [decoder, frames](const float* soft, uint8_t* bits) { decoder.decode(soft, frames, bits, nullptr); });
}

} // namespace gr::deeptrellis::polar

// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/fec_decoder.h"

#include <cmath>

namespace gr::deeptrellis {
namespace {

class fixed_frame_decoder : public fec::generic_decoder {
public:
    fixed_frame_decoder(const std::string& name, int soft_bits, int decoded_bits, DecodeFrame decode)
        : generic_decoder(name), d_soft_bits(soft_bits), d_decoded_bits(decoded_bits),
          d_decode(std::move(decode))
    {
    }

    // Rounded up, since deployments multiply a length by it and truncate.
    double rate() override { return std::nextafter(static_cast<double>(d_decoded_bits) / d_soft_bits, 2.0); }

    // A packet of the wrong length is taken as frames of one soft bit that decode to nothing: the only way
    // to have the deployments pass over it without throwing.
    int get_input_size() override { return d_frames > 0 ? d_frames * d_soft_bits : 1; }
    int get_output_size() override { return d_frames * d_decoded_bits; }
    int get_input_item_size() override { return sizeof(float); }

    /// Returns false, "fixed size", so that the asynchronous deployment checks the packet's length itself.
    /// Beyond its default MTU the answer is true, since only then does it check that its buffer will do.
    bool set_frame_size(unsigned int bits) override
    {
        // Deployments that round rather than truncate see a one-bit tail in that one-bit frame.
        if (d_frames == 0 && rate() >= 0.5 && (bits + 1) % d_decoded_bits == 0)
            ++bits;
        d_frames =
            bits % d_decoded_bits == 0 && bits <= max_bits ? static_cast<int>(bits) / d_decoded_bits : 0;
        d_logged = false;
        return bits > default_mtu_bits;
    }

    void generic_work(FecInput in, void* out) override
    {
        if (d_frames == 0 && !d_logged)
            d_logger->warn("dropped a packet that is not a whole number of frames of {:d} soft bits",
                           d_soft_bits);
        d_logged = true;
        for (int frame = 0; frame < d_frames; ++frame)
            d_decode(static_cast<const float*>(in) + frame * d_soft_bits,
                     static_cast<uint8_t*>(out) + frame * d_decoded_bits);
    }

private:
    static constexpr unsigned default_mtu_bits = 1500 * 8;
    static constexpr unsigned max_bits = 1U << 20;

    int d_soft_bits;
    int d_decoded_bits;
    DecodeFrame d_decode;
    int d_frames = 1;
    bool d_logged = false;
};

} // namespace

fec::generic_decoder::sptr make_fec_decoder(const std::string& name, int soft_bits, int decoded_bits,
                                            DecodeFrame decode)
{
    return std::make_shared<fixed_frame_decoder>(name, soft_bits, decoded_bits, std::move(decode));
}

} // namespace gr::deeptrellis

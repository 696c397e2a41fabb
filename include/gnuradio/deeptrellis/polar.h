// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/deeptrellis/api.h>
#include <gnuradio/fec/generic_decoder.h>
#include <gnuradio/fec/generic_encoder.h>

#include <string>
#include <vector>

namespace gr::deeptrellis {

/// A polar code of length 32 to 1024. The message and then its CRC fill the information positions in rising
/// order.
struct polar_code {
    int length = 0;
    std::vector<int> info_positions;
    uint64_t crc = 0;         ///< the polynomial with its leading term, or 0 for none
    bool bit_reversed = true; ///< as gr-fec sends; false is 5G's order
};

/// For gr-fec's deployments: unpacked message bits to unpacked code bits. A packet is a whole number of
/// frames.
struct DEEPTRELLIS_API polar_encoder {
    static fec::generic_encoder::sptr make(const polar_code& code);
};

/// For gr-fec's deployments: min-sum belief propagation from ln P(1)/P(0) to unpacked message bits.
struct DEEPTRELLIS_API polar_bp_decoder {
    /// weights is [sets, 2, stages, length] with alpha before beta, or empty for plain min-sum.
    /// It decodes `frames` at a time, which fills the SIMD lanes; a packet must hold a multiple of that.
    static fec::generic_decoder::sptr make(const polar_code& code, int iterations = 5,
                                           const std::vector<float>& weights = {}, bool early_stop = false,
                                           int frames = 1);
};

/// For gr-fec's deployments: CRC-aided successive-cancellation list decoding, with a list of 1 to 128 paths.
struct DEEPTRELLIS_API polar_list_decoder {
    /// It decodes `frames` at a time, which spares the deployment's work on each; a packet must hold a
    /// multiple of that.
    static fec::generic_decoder::sptr make(const polar_code& code, int list_size = 8, int frames = 1);
};

/// Equalises polar-coded BPSK with no pilots: one sample a symbol in, soft bits out, starting at a frame.
/// The port "status" gives a PDU for each window: the state of the lock, and the taps.
class DEEPTRELLIS_API blind_equalizer : virtual public gr::block {
public:
    using sptr = std::shared_ptr<blind_equalizer>;

    struct options {
        bool is_complex = false;
        int frames = 100; ///< in the window that it adapts on
        int taps = 5;
        int max_delay = -1; ///< of the strongest path, in samples; -1 is anywhere in a frame
        std::string loss;   ///< "frozen", "crc" or "both"; empty is all that the code has
        int cancel_passes = 2;
        int iterations = 5;
        std::vector<float> weights;
    };

    static sptr make(const polar_code& code, const options& settings);

    virtual void set_frames(int frames) = 0;
};

} // namespace gr::deeptrellis

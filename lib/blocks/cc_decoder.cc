// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/fec_decoder.h"
#include "blocks/stream_end.h"
#include "core/require.h"
#include "core/trellis/code_decoder.h"

#include <gnuradio/deeptrellis/cc_decoder.h>
#include <gnuradio/io_signature.h>

#include <climits>

namespace gr::deeptrellis {
namespace {

constexpr int max_frame_size = 1 << 24;

/// gr-fec keeps the newest bit lowest, and the engine keeps it highest.
int reversed(int value, int bits)
{
    int result = 0;
    for (int bit = 0; bit < bits; ++bit)
        result = 2 * result + (value >> bit & 1);
    return result;
}

trellis::Trellis code_of(int k, int rate, const std::vector<int>& polys)
{
    require(k >= 3 && k <= 9, "k must be 3 to 9, not ", k);
    require(rate >= 2 && rate <= 4, "rate must be 2 to 4 coded bits for each bit, not ", rate);
    require(polys.size() == static_cast<size_t>(rate), "rate ", rate, " needs as many polynomials, not ",
            polys.size());
    std::vector<int> textbook;
    for (const int poly : polys) {
        require(poly != 0 && poly > -(1 << k) && poly < 1 << k, "polynomial ", poly,
                " must be non-zero and fit k = ", k, " bits");
        textbook.push_back(poly < 0 ? -reversed(-poly, k) : reversed(poly, k));
    }
    return trellis::Trellis::convolutional(textbook, k);
}

int state_of(const char* name, int state, int k)
{
    require(state >= -1 && state < 1 << (k - 1), name, " must be 0 to ", (1 << (k - 1)) - 1,
            ", or -1 for unknown, not ", state);
    return state < 0 ? trellis::any_state : reversed(state, k - 1);
}

class cc_decoder_impl : public fec::generic_decoder {
public:
    cc_decoder_impl(int frame_size, int k, int rate, const std::vector<int>& polys, int start_state,
                    int end_state, cc_mode_t mode, bool padded)
        : generic_decoder("cc_decoder"), d_decoder(code_of(k, rate, polys)), d_rate(rate), d_mode(mode),
          d_start(state_of("start_state", start_state, k)), d_end(state_of("end_state", end_state, k)),
          d_tail(mode == CC_TERMINATED ? k - 1 : 0), d_padding(padded ? (8 - rate * d_tail % 8) % 8 : 0),
          d_max_frame_size(frame_size), d_frame_size(frame_size),
          d_look_ahead(mode == CC_STREAMING ? static_cast<int>(d_decoder.depth()) : 0)
    {
        require(frame_size >= 1 && frame_size <= max_frame_size, "frame_size must be 1 to ", max_frame_size,
                " bits, not ", frame_size);
        require(mode != CC_TAILBITING || frame_size >= k - 1, "a tail-biting frame of ", frame_size,
                " bits is shorter than the code's memory of ", k - 1);
    }

    // Some deployments size a frame as the packet's length times rate(), tail and all, and would have the
    // decoder read past the packet. Those that subtract the tail ask for get_input_size() to learn it.
    double rate() override
    {
        d_asked_rate = true;
        return 1.0 / d_rate;
    }
    int get_input_size() override
    {
        d_asked_size = true;
        return d_rate * (d_frame_size + d_tail) + d_padding;
    }
    int get_output_size() override { return d_frame_size; }
    int get_input_item_size() override { return sizeof(float); }
    int get_history() override { return d_rate * d_look_ahead; }

    bool set_frame_size(unsigned int frame_size) override
    {
        // Only packet deployments call this, and nothing lies beyond a packet to look at.
        d_look_ahead = 0;
        if (d_asked_rate && !d_asked_size)
            frame_size -= d_tail + (d_padding + d_rate / 2) / d_rate;
        d_asked_rate = d_asked_size = false;
        // A packet shorter than the tail has wrapped round to a huge size.
        const bool too_short = frame_size > INT_MAX;
        d_cut = !too_short && frame_size > static_cast<unsigned>(d_max_frame_size);
        d_frame_size = too_short ? 0 : d_cut ? d_max_frame_size : static_cast<int>(frame_size);
        return !too_short && !d_cut;
    }

    void generic_work(FecInput in, void* out) override
    {
        d_asked_rate = d_asked_size = false;
        if (std::exchange(d_cut, false))
            d_logger->warn("a packet is longer than frame_size, and is read in frames of {:d} bits",
                           d_frame_size);
        if (d_frame_size == 0)
            d_logger->warn("dropped a packet that holds no bits");
        else
            decode(static_cast<const float*>(in), get_history(), static_cast<uint8_t*>(out));
    }

    /// A stream's frame is followed by `beyond` soft bits, which will come again.
    void decode(const float* soft, int beyond, uint8_t* bits)
    {
        if (d_mode == CC_STREAMING)
            d_decoder.decode_onward(soft, d_frame_size, beyond / d_rate, bits);
        else if (d_mode == CC_TAILBITING)
            d_decoder.decode_circular(soft, d_frame_size, bits);
        else
            d_decoder.decode(soft, d_frame_size, d_tail, d_start, d_tail > 0 ? d_end : trellis::any_state,
                             bits);
    }

private:
    trellis::CodeDecoder d_decoder;
    int d_rate;
    cc_mode_t d_mode;
    int d_start;
    int d_end;
    int d_tail;
    int d_padding;
    int d_max_frame_size;
    int d_frame_size;
    int d_look_ahead;
    bool d_cut = false;
    bool d_asked_rate = false;
    bool d_asked_size = false;
};

class CodeStreamBlock : public cc_decoder_fb {
public:
    explicit CodeStreamBlock(std::unique_ptr<cc_decoder_impl> decoder)
        : gr::block("cc_decoder_fb", io_signature::make(1, 1, sizeof(float)), io_signature::make(1, 1, 1)),
          decoder_(std::move(decoder)), soft_bits_(decoder_->get_input_size()),
          bits_(decoder_->get_output_size()), look_ahead_(decoder_->get_history())
    {
        set_relative_rate(bits_, soft_bits_);
        ask_for_room();
    }

    bool start() override
    {
        set_output_multiple(bits_);
        return true;
    }

    bool stop() override
    {
        ask_for_room();
        return true;
    }

private:
    /// Buffers are sized from the output multiple before start(), and hold twice as much.
    void ask_for_room()
    {
        constexpr int kRoomySoftBits = 1 << 17;
        set_output_multiple(bits_ * std::max(1, kRoomySoftBits / soft_bits_));
    }

    void forecast(int /*noutput_items*/, gr_vector_int& required) override
    {
        required[0] = soft_bits_ + (detail()->input(0)->done() ? 0 : look_ahead_);
    }

    int general_work(int noutput_items, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        const int usable = available[0] - (stream_end::reached(*this, available[0]) ? 0 : look_ahead_);
        const int frames = std::clamp(usable / soft_bits_, 0, noutput_items / bits_);
        for (int frame = 0; frame < frames; ++frame)
            decoder_->decode(static_cast<const float*>(inputs[0]) + frame * soft_bits_,
                             std::min(look_ahead_, available[0] - (frame + 1) * soft_bits_),
                             static_cast<uint8_t*>(outputs[0]) + frame * bits_);
        consume_each(frames * soft_bits_);
        return frames * bits_;
    }

    std::unique_ptr<cc_decoder_impl> decoder_;
    int soft_bits_; ///< of a frame
    int bits_;
    int look_ahead_; ///< in soft bits
};

} // namespace

cc_decoder_fb::sptr cc_decoder_fb::make(int frame_size, int k, int rate, const std::vector<int>& polys,
                                        int start_state, int end_state, cc_mode_t mode, bool padded)
{
    return gnuradio::make_block_sptr<CodeStreamBlock>(
        std::make_unique<cc_decoder_impl>(frame_size, k, rate, polys, start_state, end_state, mode, padded));
}

fec::generic_decoder::sptr cc_decoder::make(int frame_size, int k, int rate, const std::vector<int>& polys,
                                            int start_state, int end_state, cc_mode_t mode, bool padded)
{
    return std::make_shared<cc_decoder_impl>(frame_size, k, rate, polys, start_state, end_state, mode,
                                             padded);
}

} // namespace gr::deeptrellis

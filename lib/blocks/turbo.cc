// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/trellis/turbo.h"

#include "blocks/step_block.h"
#include "core/require.h"

#include <gnuradio/deeptrellis/turbo.h>
#include <gnuradio/io_signature.h>

namespace gr::deeptrellis {
namespace {

using trellis::TurboLink;

TurboLink checked_link(const turbo_link& link)
{
    return {checked(link.channel), checked(link.code), link.message_bits,
            link.interleaver,      link.pattern,       link.pilots};
}

class turbo_transmitter_impl : public turbo_transmitter, public step_block<uint8_t> {
public:
    explicit turbo_transmitter_impl(TurboLink link)
        : gr::block("turbo_transmitter", io_signature::make(1, 1, 1), io_signature::make(1, 1, 1)),
          d_link(std::move(link))
    {
        set_steps({d_link.message_bits()}, d_link.steps());
    }

private:
    void take(const gr_vector_const_void_star& inputs, size_t frames, std::vector<uint8_t>& ready) override
    {
        ready.resize(frames * d_link.steps());
        for (size_t frame = 0; frame < frames; ++frame)
            d_link.encode(static_cast<const uint8_t*>(inputs[0]) + frame * d_link.message_bits(),
                          &ready[frame * d_link.steps()]);
    }

    TurboLink d_link;
};

class turbo_equalizer_impl : public turbo_equalizer, public step_block<uint8_t> {
public:
    turbo_equalizer_impl(TurboLink link, int iterations, bool max_log)
        : gr::block("turbo_equalizer", io_signature::make(1, 1, sizeof(float)), io_signature::make(1, 1, 1)),
          d_link(std::move(link)), d_max_log(max_log), d_equalizer(d_link, iterations, max_log)
    {
        const size_t costs = d_link.steps() * d_link.channel().outputs();
        require(costs <= max_frame_items, "a frame has at most ", max_frame_items, " costs, not ", costs);
        set_steps({costs}, d_link.message_bits());
    }

    void set_iterations(int iterations) override
    {
        trellis::TurboEqualizer equalizer(d_link, iterations, d_max_log);
        const gr::thread::scoped_lock lock(d_setlock);
        d_equalizer = std::move(equalizer);
    }

private:
    void take(const gr_vector_const_void_star& inputs, size_t frames, std::vector<uint8_t>& ready) override
    {
        d_soft.resize(frames * d_link.message_bits());
        d_equalizer.decode(static_cast<const float*>(inputs[0]), frames, false, d_soft.data());
        for (const float soft : d_soft)
            ready.push_back(soft >= 0);
    }

    TurboLink d_link;
    bool d_max_log;
    trellis::TurboEqualizer d_equalizer;
    std::vector<float> d_soft;
};

} // namespace

turbo_transmitter::sptr turbo_transmitter::make(const turbo_link& link)
{
    return gnuradio::make_block_sptr<turbo_transmitter_impl>(checked_link(link));
}

turbo_equalizer::sptr turbo_equalizer::make(const turbo_link& link, int iterations, bool max_log)
{
    return gnuradio::make_block_sptr<turbo_equalizer_impl>(checked_link(link), iterations, max_log);
}

} // namespace gr::deeptrellis

// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/step_block.h"
#include "core/require.h"
#include "core/trellis/channel_model.h"

#include <gnuradio/deeptrellis/model_costs.h>
#include <gnuradio/io_signature.h>

namespace gr::deeptrellis {
namespace {

int item_size(const channel_settings& settings)
{
    return settings.noise == channel_settings::noise_type::gaussian_complex ? sizeof(gr_complex)
                                                                            : sizeof(float);
}

class model_costs_impl : public model_costs, public step_block<float> {
public:
    explicit model_costs_impl(const channel_settings& settings)
        : gr::block("model_costs", io_signature::make(1, 1, item_size(settings)),
                    io_signature::make(1, 1, sizeof(float))),
          d_model(static_cast<trellis::Noise>(settings.noise), settings.basis, settings.outputs,
                  settings.tap_count, settings.background),
          d_labels(settings.pilot_labels), d_frame_steps(settings.frame_steps),
          d_key(settings.frame_tag_key.empty() ? pmt::PMT_NIL : pmt::intern(settings.frame_tag_key))
    {
        d_model.set_noise_var(settings.noise_var);
        if (!settings.taps.empty())
            d_model.set_taps(settings.taps);
        if (d_labels.empty()) {
            require(!settings.taps.empty(), "the taps are not known: give them, or pilots");
            require(settings.frame_steps == 0 && settings.frame_tag_key.empty(),
                    "frame_steps and frame_tag_key say where pilots are, but there are none");
        } else {
            d_model.require_pilots(d_labels);
            require(settings.frame_steps == 0 || settings.frame_steps >= static_cast<int>(d_labels.size()),
                    "a frame of ", settings.frame_steps, " steps cannot hold ", d_labels.size(), " pilots");
        }
        d_until_frame = !d_labels.empty() && settings.frame_tag_key.empty() ? 0 : never;
        set_steps({d_model.samples_per_step()}, d_model.outputs());
    }

    std::vector<std::complex<double>> taps() override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        return d_model.taps();
    }
    double noise_var() override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        return d_model.noise_var();
    }
    void set_taps(const std::vector<std::complex<double>>& taps) override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        d_model.set_taps(taps);
    }
    void set_noise_var(double noise_var) override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        d_model.set_noise_var(noise_var);
    }

private:
    static constexpr size_t never = SIZE_MAX;

    void take(const gr_vector_const_void_star& inputs, size_t steps, std::vector<float>& ready) override
    {
        const auto* samples = static_cast<const float*>(inputs[0]);
        const uint64_t first_step = nitems_read(0) / d_model.samples_per_step();
        size_t done = 0;
        for (const tag_t& tag : d_tags) {
            if (tag.key != d_key)
                continue;
            const size_t at = tag.offset / d_model.outputs() - first_step;
            advance(samples + done * d_model.floats_per_step(), at - done, ready);
            done = at;
            d_until_frame = 0;
        }
        advance(samples + done * d_model.floats_per_step(), steps - done, ready);
    }

    void finish(std::vector<float>& ready) override { release_pilots(ready); }

    /// Pilots wait until the last has come, so that their costs use the new estimate too.
    void advance(const float* samples, size_t steps, std::vector<float>& ready)
    {
        while (steps > 0) {
            if (d_until_frame == 0) {
                release_pilots(ready);
                d_pilots_left = d_labels.size();
                d_until_frame = d_frame_steps > 0 ? d_frame_steps : never;
            }
            const size_t count = std::min({steps, d_until_frame, d_pilots_left > 0 ? d_pilots_left : never});
            const float* end = samples + count * d_model.floats_per_step();
            if (d_pilots_left == 0) {
                append(samples, count, ready);
            } else {
                d_pilots.insert(d_pilots.end(), samples, end);
                d_pilots_left -= count;
                if (d_pilots_left == 0 && !d_model.estimate(d_pilots.data(), d_labels))
                    d_logger->warn("too few pilot samples are finite: keeping the last taps");
                if (d_pilots_left == 0)
                    release_pilots(ready);
            }
            samples = end;
            steps -= count;
            d_until_frame -= count;
        }
    }

    void release_pilots(std::vector<float>& ready)
    {
        append(d_pilots.data(), d_pilots.size() / d_model.floats_per_step(), ready);
        d_pilots.clear();
        d_pilots_left = 0;
    }

    void append(const float* samples, size_t steps, std::vector<float>& ready) const
    {
        const size_t before = ready.size();
        ready.resize(before + steps * d_model.outputs());
        d_model.compute(samples, steps, ready.data() + before);
    }

    trellis::ChannelModel d_model;
    std::vector<int32_t> d_labels;
    size_t d_frame_steps;
    pmt::pmt_t d_key;
    size_t d_until_frame = never;
    size_t d_pilots_left = 0;
    std::vector<float> d_pilots;
};

} // namespace

model_costs::sptr model_costs::make(const channel_settings& settings)
{
    return gnuradio::make_block_sptr<model_costs_impl>(settings);
}

} // namespace gr::deeptrellis

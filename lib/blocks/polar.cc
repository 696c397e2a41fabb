// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/deeptrellis/polar.h>

#include "blocks/pdu.h"
#include "blocks/polar_fec.h"
#include "core/polar/equalizer.h"
#include "core/require.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/io_signature.h>

#include <atomic>

namespace gr::deeptrellis {
namespace {

polar::Code make_code(const polar_code& code)
{
    return {code.length, code.info_positions, code.crc, code.bit_reversed};
}

polar::Equalizer make_equalizer(const polar_code& code, const blind_equalizer::options& options)
{
    const std::string& name = options.loss;
    require(name.empty() || name == "frozen" || name == "crc" || name == "both",
            "the equaliser's loss must be frozen, crc or both, not '", name, "'");
    auto loss = name == "crc" ? polar::Loss::crc : polar::Loss::both;
    if (name == "frozen" || (name.empty() && code.crc == 0))
        loss = polar::Loss::frozen;
    const int max_delay = options.max_delay == -1 ? code.length - 1 : options.max_delay;
    return {{make_code(code), options.iterations, options.weights, false},
            {options.taps, options.is_complex, loss, max_delay, options.cancel_passes, true}};
}

/// A window can be longer than the scheduler's buffers, so the block keeps its own on both sides.
class BlindEqualizer : public blind_equalizer {
public:
    BlindEqualizer(const polar_code& code, const options& settings)
        : gr::block("blind_equalizer",
                    io_signature::make(1, 1, settings.is_complex ? sizeof(gr_complex) : sizeof(float)),
                    io_signature::make(1, 1, sizeof(float))),
          d_equalizer(make_equalizer(code, settings)), d_branches(d_equalizer.branches()),
          d_length(d_equalizer.length()), d_samples(d_equalizer.history() * d_branches)
    {
        BlindEqualizer::set_frames(settings.frames);
        message_port_register_out(d_status_port);
    }

    void set_frames(int frames) override
    {
        d_equalizer.require_frames(frames);
        d_frames = frames;
    }

    void forecast(int, gr_vector_int& required) override
    {
        const bool has_output = d_sent < d_soft.size() || (held() >= d_length && input_ended());
        required[0] = has_output ? 0 : 1;
    }

    int general_work(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                     gr_vector_void_star& out) override
    {
        if (d_sent == d_soft.size()) {
            const size_t frames = d_frames;
            const size_t wanted = frames * d_length + d_equalizer.lookahead();
            const size_t taken = std::min<size_t>(available[0], wanted - std::min(held(), wanted));
            const auto* samples = static_cast<const float*>(in[0]);
            d_samples.insert(d_samples.end(), samples, samples + taken * d_branches);
            const bool drained = available[0] == 0 && input_ended();
            consume_each(static_cast<int>(taken));
            if (held() >= wanted || (drained && held() >= d_length))
                equalize(std::min(frames, held() / d_length));
        }
        const size_t count = std::min<size_t>(room, d_soft.size() - d_sent);
        std::copy_n(d_soft.data() + d_sent, count, static_cast<float*>(out[0]));
        d_sent += count;
        return static_cast<int>(count);
    }

private:
    size_t held() const { return d_samples.size() / d_branches - d_equalizer.history(); }

    bool input_ended() const
    {
        const auto& reader = detail()->input(0);
        const gr::thread::scoped_lock lock(*reader->mutex());
        return reader->done() && reader->items_available() == 0;
    }

    void equalize(size_t frames)
    {
        // At the end of the stream, zeros stand in for the lookahead.
        const size_t real = d_samples.size();
        const size_t symbols = frames * d_length;
        d_samples.resize(
            std::max(real, (d_equalizer.history() + symbols + d_equalizer.lookahead()) * d_branches));
        d_soft.resize(symbols);
        d_sent = 0;
        const auto report = d_equalizer.process(d_samples.data(), frames, d_soft.data());
        d_samples.resize(real);
        d_samples.erase(d_samples.begin(), d_samples.begin() + static_cast<long>(symbols * d_branches));
        announce(report);
    }

    void announce(const polar::EqualizerReport& report)
    {
        const uint64_t frame = nitems_written(0) / d_length;
        if (report.not_finite > 0 && d_input_finite)
            d_logger->warn("samples near frame {:d} are NaN or infinite, and count as zero", frame);
        d_input_finite = report.not_finite == 0;
        if (report.reset)
            d_logger->warn("lost lock at frame {:d}: reset, and searching again", frame);

        const auto& taps = report.filter.taps;
        std::vector<gr_complex> complex_taps(taps.size() / d_branches);
        for (size_t tap = 0; tap < complex_taps.size(); ++tap)
            complex_taps[tap] = gr_complex(taps[tap], d_branches == 2 ? -taps[complex_taps.size() + tap] : 0);
        auto status = pdu::with(pmt::make_dict(), "frame", pmt::from_uint64(frame));
        status = pdu::with(status, "locked", pmt::from_bool(report.locked));
        status = pdu::with(status, "reset", pmt::from_bool(report.reset));
        status = pdu::with(status, "decoded", pmt::from_double(report.decoded));
        status = pdu::with(status, "snr_db", pmt::from_double(report.snr_db));
        status = pdu::with(status, "loss", pmt::from_double(report.loss));
        status = pdu::with(status, "delay", pmt::from_long(report.filter.delay));
        const auto payload = d_branches == 2 ? pmt::init_c32vector(complex_taps.size(), complex_taps)
                                             : pmt::init_f32vector(taps.size(), {taps.begin(), taps.end()});
        pdu::publish(*this, d_status_port, pmt::cons(status, payload));
    }

    const pmt::pmt_t d_status_port = pmt::intern("status");
    polar::Equalizer d_equalizer;
    size_t d_branches;
    size_t d_length;
    std::atomic<int> d_frames{1};
    std::vector<float> d_samples;
    std::vector<float> d_soft;
    size_t d_sent = 0;
    bool d_input_finite = true;
};

} // namespace

fec::generic_encoder::sptr polar_encoder::make(const polar_code& code)
{
    return polar::fec_encoder(polar::Framing(make_code(code)));
}

fec::generic_decoder::sptr polar_bp_decoder::make(const polar_code& code, int iterations,
                                                  const std::vector<float>& weights, bool early_stop,
                                                  int frames)
{
    const polar::Framing framing(make_code(code));
    return polar::fec_decoder(framing, {framing.code(), iterations, weights, early_stop}, frames);
}

fec::generic_decoder::sptr polar_list_decoder::make(const polar_code& code, int list_size, int frames)
{
    return polar::fec_decoder({polar::Framing(make_code(code)), list_size, false}, frames);
}

blind_equalizer::sptr blind_equalizer::make(const polar_code& code, const options& settings)
{
    return gnuradio::make_block_sptr<BlindEqualizer>(code, settings);
}

} // namespace gr::deeptrellis

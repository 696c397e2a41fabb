// A user's program, written for release 0.1.0 and never edited. It names all that the headers offer.

#include <gnuradio/deeptrellis/ble_burst_finder.h>
#include <gnuradio/deeptrellis/ble_decoder.h>
#include <gnuradio/deeptrellis/ble_settings.h>
#include <gnuradio/deeptrellis/cc_decoder.h>
#include <gnuradio/deeptrellis/gfsk_demod.h>
#include <gnuradio/deeptrellis/model_costs.h>
#include <gnuradio/deeptrellis/polar.h>
#include <gnuradio/deeptrellis/searches.h>
#include <gnuradio/deeptrellis/tailbiting.h>
#include <gnuradio/deeptrellis/tailbiting_settings.h>
#include <gnuradio/deeptrellis/trellis_tables.h>
#include <gnuradio/deeptrellis/turbo.h>

namespace dt = gr::deeptrellis;

template <class... Values>
void use(const Values&...)
{
}

void bluetooth()
{
    const dt::ble_settings s{4e6, 37, 2402e6, "1M", 0x8E89BED6, 0x555555, "auto"};
    use(s.samp_rate, s.channel, s.freq, s.phys, s.access_address, s.crc_init, s.whitening);
    use(dt::ble_burst_finder::make(s)->stats().at("syncs"), dt::ble_burst_finder::make(s, 1));
    use(dt::ble_decoder::make()->stats().at("ok"), dt::ble_decoder::make(8, true));
    use(dt::gfsk_demod::make(4), dt::gfsk_demod::make(4, 0.5, 0.5, 0.05));
}

void searches(const gr::trellis::fsm& fsm)
{
    const dt::trellis_tables t(2, 2, {0, 0}, {0, 1});
    use(t.inputs, t.outputs, t.next_state, t.output);
    const std::shared_ptr<dt::framed_search> framed = dt::viterbi_b::make(fsm, 10, -1, -1);
    framed->set_FSM(framed->FSM());
    framed->set_K(framed->K());
    framed->set_S0(framed->S0());
    framed->set_SK(framed->SK());
    const dt::siso_f::sptr siso = dt::siso_f::make(t, 10, 0, 0, true, false, gr::trellis::TRELLIS_MIN_SUM);
    siso->set_POSTI(siso->POSTI());
    siso->set_POSTO(siso->POSTO());
    siso->set_SISO_TYPE(siso->SISO_TYPE());
    use(dt::viterbi_stream::make(t), dt::viterbi_stream::make(t, 0, -1, true));
    use(dt::viterbi_tagged::make(t), dt::viterbi_tagged::make(t, "packet_len", -1, -1, true));
    use(dt::viterbi_pdu::make(t), dt::viterbi_pdu::make(t, -1, -1, 1));

    using target = dt::bcjr_options::target;
    const dt::bcjr_options o{target::inputs, false, false, false, -1, -1, 0, 0, 0};
    use(o.on, o.extrinsic, o.max_log, o.priors, o.start, o.end, o.frame_steps, o.window, o.depth);
    use(target::outputs, target::input_bits, target::output_bits, dt::bcjr_f::make(t),
        dt::bcjr_f::make(t, o));

    const dt::turbo_link link{t, t, 100, {}, {0}, {}};
    use(link.channel, link.code, link.message_bits, link.interleaver, link.pattern, link.pilots);
    use(dt::turbo_transmitter::make(link), dt::turbo_equalizer::make(link, 2, false));
    dt::turbo_equalizer::make(link)->set_iterations(1);

    use(dt::cc_decoder::make(100, 7, 2, {109, 79})->rate());
    use(dt::cc_decoder::make(100, 7, 2, {109, 79}, 0, -1, CC_STREAMING, false));
}

void costs()
{
    using noise = dt::channel_settings::noise_type;
    const dt::channel_settings s{noise::gaussian_real, 2, 1, {-1, 1}, {1}, 1.0, 0.0, {}, 0, "frame"};
    use(s.noise, s.outputs, s.tap_count, s.basis, s.taps, s.noise_var, s.background, s.pilot_labels);
    use(s.frame_steps, s.frame_tag_key, noise::gaussian_complex, noise::poisson);
    const dt::model_costs::sptr block = dt::model_costs::make(s);
    block->set_taps(block->taps());
    block->set_noise_var(block->noise_var());
}

void tailbiting()
{
    using method = dt::tailbiting_search::method_type;
    const dt::tailbiting_code c{13, {0133, 0171, 0165}, 7, 16, 0x1021, 0, 0};
    const dt::tailbiting_search s{method::list, 8, 3, 8, 0, true, false, {}};
    use(c.message_bits, c.polynomials, c.constraint_length, c.crc_bits, c.crc_poly, c.crc_init, c.crc_mask);
    use(s.method, s.list_size, s.repetitions, s.experts, s.expert, s.gate, s.paper, s.weights);
    use(method::cva, method::wava, method::lcva, method::ml, method::wcva, method::wcvae);
    dt::tailbiting_encoder::make(c)->set_crc_mask(1);
    dt::tailbiting_decoder::make(c, s)->set_crc_mask(1);
    use(dt::tailbiting_decoder::make(c, s, true), dt::tailbiting_fec_encoder(c));
    use(dt::tailbiting_fec_decoder(c, s), dt::tailbiting_fec_decoder(c, s, true));
}

void polar()
{
    const dt::polar_code c{32, {30, 31}, 0, true};
    const dt::blind_equalizer::options o{false, 100, 5, -1, "frozen", 2, 5, {}};
    use(c.length, c.info_positions, c.crc, c.bit_reversed);
    use(o.is_complex, o.frames, o.taps, o.max_delay, o.loss, o.cancel_passes, o.iterations, o.weights);
    use(dt::polar_encoder::make(c), dt::polar_bp_decoder::make(c));
    use(dt::polar_bp_decoder::make(c, 5, {}, false, 1));
    dt::blind_equalizer::make(c, o)->set_frames(50);
}

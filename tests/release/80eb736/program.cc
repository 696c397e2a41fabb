// A user's program, written for release 80eb736 and never edited. It names what that release's headers added.

#include <gnuradio/deeptrellis/ble_burst_finder.h>
#include <gnuradio/deeptrellis/ble_settings.h>
#include <gnuradio/deeptrellis/cc_decoder.h>
#include <gnuradio/deeptrellis/gfsk_demod.h>
#include <gnuradio/deeptrellis/polar.h>
#include <gnuradio/deeptrellis/searches.h>
#include <gnuradio/deeptrellis/tailbiting.h>

namespace release_80eb736 {

namespace dt = gr::deeptrellis;

template <class... Values>
void use(const Values&...)
{
}

void bluetooth()
{
    dt::ble_settings s{4e6, 37, 2402e6, "1M", 0x8E89BED6, 0x555555, "auto", true, false};
    s.find_links = s.live;
    s.air = 1;
    const dt::ble_burst_finder::sptr finder = dt::ble_burst_finder::make(s);
    finder->set_samp_rate(8e6);
    finder->set_channel(std::nullopt);
    finder->set_freq(2426e6);
    use(finder->shedding().empty());
}

void fsk()
{
    use(dt::gfsk_demod::make_learned(4, 0.5, 0.5, 0.25, {}, {}));
    use(dt::gfsk_burst_demod::make(4, {0, 1, 1}, 64));
    use(dt::gfsk_burst_demod::make(4, {0, 1, 1}, 64, 0.5, 0.5, 0.25, {}, {}));
}

void searches(const gr::trellis::fsm& fsm)
{
    using sample = dt::combined_search::sample_type;
    const auto metric = gr::digital::TRELLIS_EUCLIDEAN;
    use(sample::int16, sample::int32, sample::complex64, dt::viterbi_x::make(2, fsm, 10, -1, -1));
    const std::shared_ptr<dt::combined_search> block =
        dt::viterbi_combined::make(sample::float32, 1, fsm, 10, -1, -1, 1, {-1, 1}, metric);
    block->set_D(block->D());
    block->set_TABLE(block->TABLE());
    block->set_TYPE(block->TYPE());
    use(dt::siso_combined_f::make(fsm, 10, 0, 0, true, false, gr::trellis::TRELLIS_MIN_SUM, 1, {-1, 1},
                                  metric));
    use(dt::depuncture_ff::make("1101"), dt::depuncture_ff::make("1101", 1));
}

void codes(dt::tailbiting_code code, dt::tailbiting_search search, const dt::polar_code& polar)
{
    code.sent_bits = 1920;
    search.crc_masks = {0, 0xFFFF};
    dt::tailbiting_decoder::make(code, search)->set_crc_masks({0x5555});
    use(dt::polar_list_decoder::make(polar), dt::polar_list_decoder::make(polar, 8, 1));
}

} // namespace release_80eb736

#include <gnuradio/deeptrellis/gfsk_demod.h>

#include "blocks/stream_end.h"
#include "core/gfsk/demodulator.h"

namespace gr::deeptrellis {
namespace {

class GfskDemod : public gfsk_demod {
public:
    explicit GfskDemod(const gfsk::Demodulator::Settings& settings)
        : gr::block("gfsk_demod", io_signature::make(1, 1, sizeof(gr_complex)),
                    io_signature::make(1, 1, sizeof(float))),
          settings_(settings), demodulator_(settings)
    {
        set_relative_rate(1 / settings.samples_per_symbol);
        // The number of symbols follows the transmitter's clock, so a fixed ratio would misplace tags.
        set_tag_propagation_policy(TPP_DONT);
    }

    void forecast(int /*outputs*/, gr_vector_int& required) override
    {
        required[0] = soft_.empty() ? stream_end::required(*this) : 0;
    }

    int general_work(int room, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        if (soft_.empty()) {
            const bool last = stream_end::reached(*this, available[0]);
            const int count = last ? available[0] : available[0] - 1;
            demodulator_->push(static_cast<const gr_complex*>(inputs[0]), count, soft_);
            consume_each(count);
            if (last) {
                demodulator_->finish(soft_);
                demodulator_.emplace(settings_);
            }
        }
        const int count = std::min(room, static_cast<int>(soft_.size()));
        std::copy_n(soft_.begin(), count, static_cast<float*>(outputs[0]));
        soft_.erase(soft_.begin(), soft_.begin() + count);
        return count;
    }

private:
    gfsk::Demodulator::Settings settings_;
    std::optional<gfsk::Demodulator> demodulator_;
    std::vector<float> soft_;
};

} // namespace

gfsk_demod::sptr gfsk_demod::make(double samples_per_symbol, double bt, double mod_index,
                                  double max_carrier_offset)
{
    return gnuradio::make_block_sptr<GfskDemod>(
        gfsk::Demodulator::Settings{samples_per_symbol, bt, mod_index, max_carrier_offset});
}

} // namespace gr::deeptrellis

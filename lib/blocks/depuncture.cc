// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/require.h"

#include <gnuradio/deeptrellis/cc_decoder.h>
#include <gnuradio/io_signature.h>

#include <algorithm>

namespace gr::deeptrellis {
namespace {

constexpr size_t kMaxPeriod = 4096;

class DepunctureBlock : public depuncture_ff {
public:
    DepunctureBlock(const std::string& pattern, int delay)
        : gr::block("depuncture_ff", io_signature::make(1, 1, sizeof(float)),
                    io_signature::make(1, 1, sizeof(float))),
          period_(static_cast<int>(pattern.size()))
    {
        require(pattern.size() <= kMaxPeriod, "puncpat has at most ", kMaxPeriod, " digits, not ",
                pattern.size());
        require(pattern.find_first_not_of("01") == std::string::npos &&
                    pattern.find('1') != std::string::npos,
                "puncpat must be a string of 0 and 1 with at least one 1, not '", pattern, "'");
        require(delay >= 0, "delay must not be negative, but is ", delay);
        for (int place = 0; place < period_; ++place)
            if (pattern[(place + period_ - delay % period_) % period_] == '1')
                sent_.push_back(place);
        set_output_multiple(period_);
        set_relative_rate(period_, sent_.size());
    }

private:
    void forecast(int /*noutput_items*/, gr_vector_int& required) override
    {
        required[0] = static_cast<int>(sent_.size());
    }

    int general_work(int noutput_items, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        const auto* in = static_cast<const float*>(inputs[0]);
        auto* out = static_cast<float*>(outputs[0]);
        const auto kept = static_cast<int>(sent_.size());
        const int periods = std::min(noutput_items / period_, available[0] / kept);
        std::fill_n(out, periods * period_, 0.0F);
        for (int period = 0; period < periods; ++period, out += period_)
            for (const int place : sent_)
                out[place] = *in++;
        consume_each(periods * kept);
        return periods * period_;
    }

    int period_;
    std::vector<int> sent_; ///< places in a period
};

} // namespace

depuncture_ff::sptr depuncture_ff::make(const std::string& puncpat, int delay)
{
    return gnuradio::make_block_sptr<DepunctureBlock>(puncpat, delay);
}

} // namespace gr::deeptrellis

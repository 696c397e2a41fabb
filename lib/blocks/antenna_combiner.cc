// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/deeptrellis/antenna_combiner.h>

#include "blocks/stream_end.h"
#include "core/band/antennas/stream.h"

#include <gnuradio/io_signature.h>

namespace gr::deeptrellis {
namespace {

class AntennaCombiner : public antenna_combiner {
public:
    AntennaCombiner(double samp_rate, double bandwidth)
        : gr::block("antenna_combiner", io_signature::make(2, 2, sizeof(gr_complex)),
                    io_signature::make(1, 1, sizeof(gr_complex))),
          samp_rate_(samp_rate), bandwidth_(bandwidth), stream_(samp_rate, bandwidth)
    {
        set_tag_propagation_policy(TPP_DONT);
    }

    void forecast(int /*outputs*/, gr_vector_int& required) override
    {
        for (const int port : {0, 1})
            required[port] = stream_end::required(*this, port);
    }

    int general_work(int outputs, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& output) override
    {
        const int offered = std::min(available[0], available[1]);
        if (!finished_ && stream_.waiting() < static_cast<size_t>(outputs)) {
            finished_ = stream_end::reached(*this, offered, 0) || stream_end::reached(*this, offered, 1);
            const int count = finished_ ? offered : offered - 1;
            stream_.push(static_cast<const gr_complex*>(inputs[0]), static_cast<const gr_complex*>(inputs[1]),
                         count);
            get_tags_in_window(tags_, 0, 0, count);
            for (const tag_t& tag : tags_)
                add_item_tag(0, tag);
            // The last sample stays unread, which keeps the block running until it has written all.
            consume_each(offered - 1);
            if (finished_)
                stream_.finish();
        }
        if (finished_ && stream_.waiting() == 0) {
            consume_each(offered);
            stream_ = {samp_rate_, bandwidth_};
            finished_ = false;
            return WORK_DONE;
        }
        return static_cast<int>(stream_.take(static_cast<gr_complex*>(output[0]), outputs));
    }

private:
    double samp_rate_, bandwidth_;
    band::CombinedStream stream_;
    bool finished_ = false;
    std::vector<tag_t> tags_;
};

} // namespace

antenna_combiner::sptr antenna_combiner::make(double samp_rate, double bandwidth)
{
    return gnuradio::make_block_sptr<AntennaCombiner>(samp_rate, bandwidth);
}

} // namespace gr::deeptrellis

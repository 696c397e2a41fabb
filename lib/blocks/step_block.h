// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/trellis/trellis.h"

#include <gnuradio/block.h>
#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/deeptrellis/trellis_tables.h>

#include <algorithm>

namespace gr::deeptrellis {

inline trellis::Trellis checked(const trellis_tables& tables)
{
    return {tables.inputs, tables.outputs, tables.next_state, tables.output};
}

/// The longest frame, in items, that a block asks the scheduler to hold.
constexpr size_t max_frame_items = size_t{1} << 26;

/// A block that takes whole steps from its inputs, may hold their results back for a while, and gives what
/// it still holds when an input ends. Tags on the first input move to the same step of the output.
template <typename Item>
class step_block : virtual public gr::block {
protected:
    /// Sets the items of a step on each input, and on the output.
    void set_steps(std::vector<size_t> input_items, size_t output_items)
    {
        d_input_items = std::move(input_items);
        d_output_items = output_items;
        set_output_multiple(static_cast<int>(output_items));
        set_relative_rate(output_items, *std::max_element(d_input_items.begin(), d_input_items.end()));
        set_tag_propagation_policy(TPP_DONT);
    }

    /// Appends results to `ready`, which is empty.
    virtual void take(const gr_vector_const_void_star& inputs, size_t steps, std::vector<Item>& ready) = 0;
    virtual void finish(std::vector<Item>& /*ready*/) {}

    virtual void pass_tags(size_t steps)
    {
        get_tags_in_window(d_tags, 0, 0, steps * d_input_items[0]);
        for (tag_t& tag : d_tags) {
            tag.offset = tag.offset / d_input_items[0] * d_output_items;
            add_item_tag(0, tag);
        }
    }

    /// The tags of the steps being taken, with their offsets on the output.
    std::vector<tag_t> d_tags;

private:
    bool must_finish()
    {
        for (size_t port = 0; !d_finished && port < d_input_items.size(); ++port) {
            const buffer_reader_sptr reader = detail()->input(port);
            const gr::thread::scoped_lock lock(*reader->mutex());
            if (reader->done() && static_cast<size_t>(reader->items_available()) < d_input_items[port])
                return true;
        }
        return false;
    }

    void forecast(int /*noutput_items*/, gr_vector_int& required) override
    {
        const bool needs_input = d_sent == d_ready.size() && !must_finish();
        for (size_t port = 0; port < required.size(); ++port)
            required[port] = needs_input ? static_cast<int>(d_input_items[port]) : 0;
    }

    int general_work(int noutput_items, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        if (d_sent == d_ready.size()) {
            const gr::thread::scoped_lock lock(d_setlock);
            d_ready.clear();
            d_sent = 0;
            size_t steps = noutput_items / d_output_items;
            for (size_t port = 0; port < inputs.size(); ++port)
                steps = std::min(steps, available[port] / d_input_items[port]);
            if (steps > 0) {
                pass_tags(steps);
                take(inputs, steps, d_ready);
                d_finished = false;
                for (size_t port = 0; port < inputs.size(); ++port)
                    consume(static_cast<int>(port), static_cast<int>(steps * d_input_items[port]));
            } else if (must_finish()) {
                finish(d_ready);
                d_finished = true;
            }
        }
        const size_t count = std::min<size_t>(noutput_items, d_ready.size() - d_sent);
        std::copy_n(d_ready.data() + d_sent, count, static_cast<Item*>(outputs[0]));
        d_sent += count;
        return static_cast<int>(count);
    }

    std::vector<size_t> d_input_items;
    size_t d_output_items = 1;
    std::vector<Item> d_ready;
    size_t d_sent = 0;
    bool d_finished = true;
};

} // namespace gr::deeptrellis

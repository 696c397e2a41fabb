// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/pdu.h"
#include "blocks/step_block.h"
#include "core/require.h"
#include "core/trellis/bcjr.h"
#include "core/trellis/path_list.h"

#include <gnuradio/deeptrellis/searches.h>
#include <gnuradio/io_signature.h>

namespace gr::deeptrellis {
namespace {

using trellis::any_state;
using trellis::Trellis;

io_signature::sptr ports(int count, int item_size) { return io_signature::make(count, count, item_size); }

size_t steps_in(const Trellis& trellis, size_t floats)
{
    require(floats >= 1 && floats <= max_frame_items && floats % trellis.outputs() == 0, "a frame of ",
            floats, " costs is not a whole number of steps of ", trellis.outputs(), ", up to ",
            max_frame_items, " costs");
    return floats / trellis.outputs();
}

class viterbi_stream_impl : public viterbi_stream, public step_block<uint8_t> {
public:
    viterbi_stream_impl(const Trellis& trellis, int depth, int start, bool traceback)
        : gr::block("viterbi_stream", ports(1, sizeof(float)), ports(1, 1)),
          d_search(trellis, depth, traceback)
    {
        trellis.require_state("start", start);
        d_search.reset(start);
        set_steps({static_cast<size_t>(trellis.outputs())}, 1);
    }

private:
    void take(const gr_vector_const_void_star& inputs, size_t steps, std::vector<uint8_t>& ready) override
    {
        d_search.push(static_cast<const float*>(inputs[0]), steps, ready);
    }
    void finish(std::vector<uint8_t>& ready) override { d_search.finish(any_state, ready); }

    trellis::ViterbiStream d_search;
};

/// Gathers each frame itself, since a tagged_stream_block stalls on one that is longer than its buffer.
class viterbi_tagged_impl : public viterbi_tagged, public step_block<uint8_t> {
public:
    viterbi_tagged_impl(const Trellis& trellis, const std::string& key, int start, int end, bool traceback)
        : gr::block("viterbi_tagged", ports(1, sizeof(float)), ports(1, 1)), d_trellis(trellis),
          d_search(trellis), d_no_traceback(trellis, 0, false), d_key(pmt::intern(key)), d_start(start),
          d_end(end), d_traceback(traceback)
    {
        require(!key.empty(), "length_tag_key cannot be empty");
        trellis.require_state("start", start);
        trellis.require_state("end", end);
        set_steps({1}, 1);
    }

private:
    void pass_tags(size_t /*steps*/) override {}

    void take(const gr_vector_const_void_star& inputs, size_t floats, std::vector<uint8_t>& ready) override
    {
        const auto* costs = static_cast<const float*>(inputs[0]);
        get_tags_in_window(d_tags, 0, 0, floats);
        std::stable_sort(d_tags.begin(), d_tags.end(), [&](const tag_t& a, const tag_t& b) {
            return std::pair(a.offset, a.key != d_key) < std::pair(b.offset, b.key != d_key);
        });
        size_t done = 0;
        for (tag_t& tag : d_tags) {
            const size_t at = tag.offset - nitems_read(0);
            gather(costs + done, at - done, ready);
            done = at;
            if (tag.key == d_key)
                begin_frame(tag);
            tag.offset = d_costs.size() / d_trellis.outputs();
            if (d_wanted > 0)
                d_frame_tags.push_back(tag);
        }
        gather(costs + done, floats - done, ready);
    }

    void finish(std::vector<uint8_t>& /*ready*/) override { abandon_frame(); }

    void abandon_frame()
    {
        if (d_wanted > 0)
            d_logger->warn("dropped a frame that ended after {:d} of its {:d} costs", d_costs.size(),
                           d_wanted);
        d_wanted = 0;
        d_costs.clear();
        d_frame_tags.clear();
    }

    void begin_frame(tag_t& tag)
    {
        abandon_frame();
        try {
            require(pmt::is_uint64(tag.value) || (pmt::is_integer(tag.value) && pmt::to_long(tag.value) >= 0),
                    "its length tag is not a count");
            const size_t steps = steps_in(d_trellis, pmt::to_uint64(tag.value));
            d_search.require_room(steps);
            d_trellis.require_path(d_start, d_end, steps);
            d_wanted = steps * d_trellis.outputs();
            tag.value = pmt::from_long(static_cast<long>(steps));
            d_explained = false;
        } catch (const std::invalid_argument& error) {
            d_logger->warn("dropped a frame: {:s}", error.what());
            d_explained = true;
        }
    }

    void gather(const float* costs, size_t count, std::vector<uint8_t>& ready)
    {
        const size_t taken = std::min(count, d_wanted - d_costs.size());
        d_costs.insert(d_costs.end(), costs, costs + taken);
        if (d_wanted > 0 && d_costs.size() == d_wanted)
            decode(ready);
        if (taken < count && !std::exchange(d_explained, true))
            d_logger->warn("dropping costs until the next '{:s}' tag", pmt::symbol_to_string(d_key));
    }

    void decode(std::vector<uint8_t>& ready)
    {
        const size_t steps = d_wanted / d_trellis.outputs();
        const size_t before = ready.size();
        if (d_traceback) {
            ready.resize(before + steps);
            d_search.decode(d_costs.data(), steps, d_start, d_end, &ready[before]);
        } else {
            d_no_traceback.reset(d_start);
            d_no_traceback.push(d_costs.data(), steps, ready);
            d_no_traceback.finish(d_end, ready);
        }
        for (tag_t& tag : d_frame_tags) {
            tag.offset += nitems_written(0) + before;
            add_item_tag(0, tag);
        }
        d_wanted = 0;
        abandon_frame();
    }

    Trellis d_trellis;
    trellis::Viterbi d_search;
    trellis::ViterbiStream d_no_traceback;
    pmt::pmt_t d_key;
    int d_start;
    int d_end;
    bool d_traceback;
    size_t d_wanted = 0; ///< costs in the frame being gathered, or 0 between frames
    bool d_explained = false;
    std::vector<float> d_costs;
    std::vector<tag_t> d_frame_tags;
};

class viterbi_pdu_impl : public viterbi_pdu {
public:
    viterbi_pdu_impl(const Trellis& trellis, int start, int end, int list_size)
        : gr::block("viterbi_pdu", ports(0, 0), ports(0, 0)), d_trellis(trellis), d_search(trellis),
          d_list_search(trellis), d_start(start), d_end(end), d_list_size(list_size)
    {
        trellis.require_state("start", start);
        trellis.require_state("end", end);
        trellis::PathList::require_room(list_size, 1);
        message_port_register_out(d_out);
        pdu::handle(*this, d_logger, "in", [this](const pmt::pmt_t& message) { decode(message); });
    }

private:
    void decode(const pmt::pmt_t& message)
    {
        const pmt::pmt_t metadata = pdu::metadata(message);
        const std::vector<float> costs = pdu::floats(message);
        std::vector<uint8_t> inputs(steps_in(d_trellis, costs.size()));
        d_trellis.require_path(d_start, d_end, inputs.size());
        const auto publish = [&](int rank, double cost) {
            const pmt::pmt_t ranked = pdu::with(metadata, "list_rank", pmt::from_long(rank));
            pdu::publish(*this, d_out,
                         pmt::cons(pdu::with(ranked, "path_cost", pmt::from_double(cost)),
                                   pmt::init_u8vector(inputs.size(), inputs)));
        };
        if (d_list_size == 1) {
            d_search.decode(costs.data(), inputs.size(), d_start, d_end, inputs.data());
            const int end = d_search.end_state(d_end);
            require((d_end == any_state || end == d_end) && d_search.path_cost(end) < trellis::impossible / 2,
                    "infinite costs bar every path");
            publish(1, d_search.path_cost(end));
            return;
        }
        trellis::PathList& list =
            d_list_search.search(costs.data(), inputs.size(), d_start, d_end, d_list_size);
        require(std::isfinite(list.next_cost()), "infinite costs bar every path");
        for (int rank = 1; std::isfinite(list.next_cost()); ++rank) {
            const double cost = list.next_cost();
            list.next(inputs.data());
            publish(rank, cost);
        }
    }

    const pmt::pmt_t d_out = pmt::intern("out");
    Trellis d_trellis;
    trellis::Viterbi d_search;
    trellis::ListViterbi d_list_search;
    int d_start;
    int d_end;
    int d_list_size;
};

class bcjr_f_impl : public bcjr_f, public step_block<float> {
public:
    bcjr_f_impl(const Trellis& trellis, const bcjr_options& options)
        : gr::block("bcjr_f", ports(options.priors ? 2 : 1, sizeof(float)), ports(1, sizeof(float))),
          d_options(options)
    {
        const trellis::BcjrOptions core{static_cast<trellis::Report>(options.on), options.max_log,
                                        options.extrinsic};
        const size_t most = max_frame_items / std::max(trellis.inputs(), trellis.outputs());
        require(options.frame_steps >= 0 && static_cast<size_t>(options.frame_steps) <= most,
                "frame_steps must be 1 to ", most, ", or 0 for an endless stream, not ", options.frame_steps);
        const size_t steps = std::max(options.frame_steps, 1);
        if (options.frame_steps > 0) {
            require(options.window == 0 && options.depth == 0,
                    "window and depth apply only to endless streams");
            trellis.require_path(options.start, options.end, steps);
            d_frames = std::make_unique<trellis::Bcjr>(trellis, core);
            d_frames->require_room(steps);
        } else {
            trellis.require_state("start", options.start);
            require(options.end == any_state, "an endless stream has no end state");
            d_stream = std::make_unique<trellis::BcjrStream>(trellis, core, options.window, options.depth);
            d_stream->reset(options.start);
        }
        std::vector<size_t> items{steps * trellis.outputs(), steps * trellis.inputs()};
        items.resize(options.priors ? 2 : 1);
        set_steps(items, steps * (d_frames ? d_frames->width() : d_stream->width()));
    }

private:
    void take(const gr_vector_const_void_star& inputs, size_t count, std::vector<float>& ready) override
    {
        const auto* costs = static_cast<const float*>(inputs[0]);
        const auto* priors = d_options.priors ? static_cast<const float*>(inputs[1]) : nullptr;
        if (d_stream) {
            d_stream->push(costs, priors, count, ready);
            return;
        }
        ready.resize(count * output_multiple());
        d_frames->run(costs, priors, count, d_options.frame_steps, d_options.start, d_options.end,
                      ready.data());
    }

    void finish(std::vector<float>& ready) override
    {
        if (!d_stream)
            return;
        d_stream->finish(any_state, ready);
        d_stream->reset(any_state);
    }

    bcjr_options d_options;
    std::unique_ptr<trellis::Bcjr> d_frames;
    std::unique_ptr<trellis::BcjrStream> d_stream;
};

} // namespace

viterbi_stream::sptr viterbi_stream::make(const trellis_tables& trellis, int depth, int start, bool traceback)
{
    return gnuradio::make_block_sptr<viterbi_stream_impl>(checked(trellis), depth, start, traceback);
}

viterbi_tagged::sptr viterbi_tagged::make(const trellis_tables& trellis, const std::string& length_tag_key,
                                          int start, int end, bool traceback)
{
    return gnuradio::make_block_sptr<viterbi_tagged_impl>(checked(trellis), length_tag_key, start, end,
                                                          traceback);
}

viterbi_pdu::sptr viterbi_pdu::make(const trellis_tables& trellis, int start, int end, int list_size)
{
    return gnuradio::make_block_sptr<viterbi_pdu_impl>(checked(trellis), start, end, list_size);
}

bcjr_f::sptr bcjr_f::make(const trellis_tables& trellis, const bcjr_options& options)
{
    return gnuradio::make_block_sptr<bcjr_f_impl>(checked(trellis), options);
}

} // namespace gr::deeptrellis

// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/deeptrellis/gfsk_demod.h>

#include "blocks/pdu.h"
#include "blocks/stream_end.h"
#include "core/gfsk/receiver.h"
#include "core/gfsk/stream/burst_cutter.h"

#include <deque>
#include <utility>

namespace gr::deeptrellis {
namespace {

using GfskSettings = gfsk::Receiver::Settings;

/// A demodulator on a block's input. It starts afresh when the input ends, so that a flowgraph can run again.
class InputDemodulator {
public:
    explicit InputDemodulator(const GfskSettings& settings) : settings_(settings), demodulator_(settings) {}

    /// Consumes the samples on offer, replaces `symbols`, and says whether the input has ended.
    bool take(gr::block& block, const void* samples, int available)
    {
        const bool last = stream_end::reached(block, available);
        consumed_ = last ? available : available - 1;
        if (!is_running_)
            origin_ = static_cast<double>(block.nitems_read(0));
        is_running_ = !last;
        symbols_.clear();
        demodulator_->push(samples, consumed_, symbols_);
        if (last)
            demodulator_->finish(symbols_);
        if (demodulator_->four_level_symbols() > 0 && !std::exchange(has_warned_, true))
            gr::logger(block.name()).warn("{}", gfsk::Receiver::kFourLevels);
        if (last)
            demodulator_.emplace(settings_);
        return last;
    }

    int consumed() const { return consumed_; }
    const std::vector<gfsk::Symbol>& symbols() const { return symbols_; }
    double period() const { return settings_.samples_per_symbol; }

    /// The input item from which the symbols' positions count.
    double origin() const { return origin_; }

    pmt::pmt_t as_dict(gfsk::Report report) const
    {
        report.sample += origin_;
        pmt::pmt_t dict = pmt::make_dict();
        report.for_each(
            [&](const char* key, double value) { dict = pdu::with(dict, key, pmt::from_double(value)); });
        return dict;
    }

private:
    GfskSettings settings_;
    std::optional<gfsk::Receiver> demodulator_;
    std::vector<gfsk::Symbol> symbols_;
    double origin_ = 0;
    int consumed_ = 0;
    bool is_running_ = false, has_warned_ = false;
};

class GfskDemod : public gfsk_demod {
public:
    explicit GfskDemod(const GfskSettings& settings)
        : gr::block("gfsk_demod", io_signature::make(1, 1, static_cast<int>(settings.sample_size())),
                    io_signature::make(1, 1, sizeof(float))),
          input_(settings)
    {
        set_relative_rate(1 / settings.samples_per_symbol);
        // The number of symbols follows the transmitter's clock, so tags are placed by each symbol's
        // position.
        set_tag_propagation_policy(TPP_DONT);
        ask_for_room();
    }

    bool start() override
    {
        set_output_multiple(1);
        return true;
    }

    bool stop() override
    {
        ask_for_room();
        return true;
    }

    void forecast(int /*outputs*/, gr_vector_int& required) override
    {
        required[0] = written_ == input_.symbols().size() ? stream_end::required(*this) : 0;
    }

    int general_work(int room, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        if (written_ == input_.symbols().size()) {
            is_last_ = input_.take(*this, inputs[0], available[0]);
            written_ = 0;
            std::vector<tag_t> tags;
            get_tags_in_window(tags, 0, 0, input_.consumed());
            std::stable_sort(tags.begin(), tags.end(), tag_t::offset_compare);
            tags_.insert(tags_.end(), tags.begin(), tags.end());
            consume_each(input_.consumed());
        }
        const size_t left = input_.symbols().size() - written_, count = std::min<size_t>(room, left);
        const gfsk::Symbol* symbols = input_.symbols().data() + written_;
        const uint64_t first = nitems_written(0);
        auto* soft = static_cast<float*>(outputs[0]);
        for (size_t i = 0; i < count; ++i) {
            soft[i] = symbols[i].soft;
            if (symbols[i].lock != lock_ || (lock_ != 0 && first + i == next_update_))
                mark_lock(symbols[i], first + i);
            if (!tags_.empty())
                pass_tags(is_last_ && i + 1 == left ? HUGE_VAL : symbols[i].position + input_.period(),
                          first + i);
        }
        written_ += count;
        if (is_last_ && count == left) {
            lock_ = 0;
            tags_.clear();
        }
        return static_cast<int>(count);
    }

private:
    /// Buffers are sized from the output multiple before start(). With the default ones, waking the threads
    /// takes a fifth of the time.
    void ask_for_room()
    {
        constexpr double kSamples = 1 << 15;
        set_output_multiple(static_cast<int>(kSamples / input_.period()));
    }

    void mark_lock(const gfsk::Symbol& symbol, uint64_t item)
    {
        constexpr uint64_t kUpdateSymbols = 1024;
        const char* key = symbol.lock == lock_ ? "lock_update" : symbol.lock != 0 ? "lock" : "unlock";
        add_item_tag(0, item, pmt::intern(key), input_.as_dict(gfsk::report(symbol)), alias_pmt());
        lock_ = symbol.lock;
        next_update_ = item + kUpdateSymbols;
    }

    /// A sample on the edge between two symbols belongs to the later one.
    void pass_tags(double until, uint64_t item)
    {
        for (; !tags_.empty() && static_cast<double>(tags_.front().offset) + 0.5 < input_.origin() + until;
             tags_.pop_front()) {
            tags_.front().offset = item;
            add_item_tag(0, tags_.front());
        }
    }

    InputDemodulator input_;
    std::deque<tag_t> tags_;
    size_t written_ = 0;
    uint64_t next_update_ = 0;
    uint32_t lock_ = 0;
    bool is_last_ = false;
};

class GfskBurstDemod : public gfsk_burst_demod {
public:
    GfskBurstDemod(const GfskSettings& settings, const std::vector<uint8_t>& sync_word, int max_bits)
        : gr::block("gfsk_burst_demod", io_signature::make(1, 1, static_cast<int>(settings.sample_size())),
                    io_signature::make(0, 0, 0)),
          input_(settings), cutter_(sync_word, max_bits, settings.has_either_polarity())
    {
        message_port_register_out(port_);
    }

    void forecast(int /*outputs*/, gr_vector_int& required) override
    {
        required[0] = stream_end::required(*this);
    }

    int general_work(int /*room*/, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& /*outputs*/) override
    {
        const bool last = input_.take(*this, inputs[0], available[0]);
        std::vector<gfsk::Burst> bursts;
        cutter_.push(input_.symbols(), bursts);
        if (last)
            cutter_.finish(bursts);
        for (const gfsk::Burst& burst : bursts) {
            const pmt::pmt_t meta =
                pdu::with(input_.as_dict(burst.report), "sync_errors", pmt::from_long(burst.sync_errors));
            pdu::publish(*this, port_, pmt::cons(meta, pmt::init_f32vector(burst.soft.size(), burst.soft)));
        }
        consume_each(input_.consumed());
        return 0;
    }

private:
    InputDemodulator input_;
    gfsk::BurstCutter cutter_;
    pmt::pmt_t port_ = pmt::intern("out");
};

} // namespace

gfsk_demod::sptr gfsk_demod::make(double samples_per_symbol, double bt, double mod_index,
                                  double max_carrier_offset)
{
    return make_learned(samples_per_symbol, bt, mod_index, max_carrier_offset, {}, {});
}

gfsk_demod::sptr gfsk_demod::make_learned(double samples_per_symbol, double bt, double mod_index,
                                          double max_carrier_offset, const std::vector<float>& deviation,
                                          const std::vector<float>& priors)
{
    return gnuradio::make_block_sptr<GfskDemod>(
        GfskSettings{{samples_per_symbol, bt, mod_index, max_carrier_offset, {deviation, priors}}});
}

gfsk_demod::sptr gfsk_demod::make_audio(double samples_per_symbol, double carrier, double bt,
                                        double mod_index, double max_carrier_offset,
                                        const std::vector<float>& deviation, const std::vector<float>& priors)
{
    return gnuradio::make_block_sptr<GfskDemod>(GfskSettings{
        {samples_per_symbol, bt, mod_index, max_carrier_offset, {deviation, priors}, carrier}, true});
}

gfsk_burst_demod::sptr gfsk_burst_demod::make_audio(double samples_per_symbol, double carrier,
                                                    const std::vector<uint8_t>& sync_word, int max_bits,
                                                    double bt, double mod_index, double max_carrier_offset,
                                                    const std::vector<float>& deviation,
                                                    const std::vector<float>& priors)
{
    return gnuradio::make_block_sptr<GfskBurstDemod>(
        GfskSettings{{samples_per_symbol, bt, mod_index, max_carrier_offset, {deviation, priors}, carrier},
                     true},
        sync_word, max_bits);
}

gfsk_burst_demod::sptr gfsk_burst_demod::make(double samples_per_symbol,
                                              const std::vector<uint8_t>& sync_word, int max_bits, double bt,
                                              double mod_index, double max_carrier_offset,
                                              const std::vector<float>& deviation,
                                              const std::vector<float>& priors)
{
    return gnuradio::make_block_sptr<GfskBurstDemod>(
        GfskSettings{{samples_per_symbol, bt, mod_index, max_carrier_offset, {deviation, priors}}}, sync_word,
        max_bits);
}

} // namespace gr::deeptrellis

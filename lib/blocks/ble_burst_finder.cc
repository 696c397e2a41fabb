#include <gnuradio/deeptrellis/ble_burst_finder.h>

#include "blocks/ble_messages.h"
#include "blocks/pdu.h"
#include "blocks/stream_end.h"
#include "core/ble/band_finder.h"

#include <atomic>

namespace gr::deeptrellis {
namespace {

class BurstFinder : public ble_burst_finder {
public:
    BurstFinder(const ble_settings& settings, int threads)
        : gr::block("ble_burst_finder", io_signature::make(1, 1, sizeof(gr_complex)),
                    io_signature::make(0, 0, 0)),
          settings_(settings), threads_(threads)
    {
        finder_.emplace(ble::plan_band(settings), threads);
        clock_[0] = 0;
        message_port_register_out(port_);
    }

    void forecast(int /*outputs*/, gr_vector_int& required) override
    {
        required[0] = stream_end::required(*this);
    }

    int general_work(int /*outputs*/, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& /*unused*/) override
    {
        const bool last = stream_end::reached(*this, available[0]);
        const int count = last ? available[0] : available[0] - 1;
        const auto* samples = static_cast<const gr_complex*>(inputs[0]);
        get_tags_in_window(tags_, 0, 0, count);
        int done = 0;
        for (const tag_t& tag : tags_) {
            const int at = std::max(done, static_cast<int>(tag.offset - nitems_read(0)));
            push(samples + done, at - done);
            done = at;
            apply(tag);
        }
        push(samples + done, count - done);
        consume_each(count);
        if (!last)
            return 0;
        restart();
        return WORK_DONE;
    }

    std::map<std::string, uint64_t> stats() const override
    {
        return {{"samples", samples_}, {"nonfinite", nonfinite_}, {"syncs", syncs_}, {"links", links_}};
    }

private:
    void push(const gr_complex* samples, int count)
    {
        samples_ += count;
        if (finder_)
            counting([&] { finder_->push(samples, count); });
    }

    template <typename Work>
    void counting(const Work& work)
    {
        const uint64_t unusable = finder_->unusable_samples(), links = finder_->links_followed();
        work();
        nonfinite_ += finder_->unusable_samples() - unusable;
        links_ += finder_->links_followed() - links;
        for (const ble::Find& find : finder_->take()) {
            const double start = origin_ + std::max(find.start, 0.0);
            ++syncs_;
            pdu::publish(*this, port_, ble::burst_message(find, std::llround(start), time_of(start)));
        }
        while (clock_.size() > 1 && std::next(clock_.begin())->first < origin_ + finder_->horizon())
            clock_.erase(clock_.begin());
    }

    double time_of(double sample) const
    {
        auto anchor = clock_.upper_bound(static_cast<uint64_t>(sample));
        if (anchor != clock_.begin())
            --anchor;
        return anchor->second + (sample - anchor->first) / settings_.samp_rate;
    }

    /// Finishes what is under way, and starts afresh at the next sample.
    void restart(const std::function<void()>& change = [] {})
    {
        if (finder_)
            counting([&] { finder_->finish(); });
        origin_ = samples_;
        clock_ = {{origin_, time_of(origin_)}};
        change();
        try {
            finder_.emplace(ble::plan_band(settings_), threads_);
        } catch (const std::invalid_argument& error) {
            finder_.reset();
            d_logger->warn("not receiving until the next retune: {}", error.what());
        }
    }

    void apply(const tag_t& tag)
    {
        const pmt::pmt_t& value = tag.value;
        if (tag.key == time_key_ && pmt::is_tuple(value) && pmt::length(value) == 2) {
            const pmt::pmt_t whole = pmt::tuple_ref(value, 0), fraction = pmt::tuple_ref(value, 1);
            if ((pmt::is_uint64(whole) || (pmt::is_integer(whole) && pmt::to_long(whole) >= 0)) &&
                pmt::is_real(fraction)) {
                if (!finder_)
                    clock_.clear();
                clock_[samples_] = pmt::to_uint64(whole) + pmt::to_double(fraction);
            }
        }
        if (!pmt::is_real(value) || !(pmt::to_double(value) > 0))
            return;
        // Smaller changes are a tuner's rounding or a crystal's correction, which the search covers anyway.
        constexpr double kRetuneHz = 250e3, kRateChange = 100e-6;
        const double number = pmt::to_double(value);
        if (tag.key == freq_key_ && settings_.freq && std::abs(number - *settings_.freq) > kRetuneHz)
            restart([&] { settings_.freq = number; });
        if (tag.key == rate_key_ && std::abs(number / settings_.samp_rate - 1) > kRateChange)
            restart([&] { settings_.samp_rate = number; });
    }

    const pmt::pmt_t port_ = pmt::intern("bursts"), time_key_ = pmt::intern("rx_time"),
                     freq_key_ = pmt::intern("rx_freq"), rate_key_ = pmt::intern("rx_rate");
    ble_settings settings_;
    int threads_;
    std::optional<ble::BandFinder> finder_;
    uint64_t origin_ = 0;              ///< the input sample at which the finder began
    std::map<uint64_t, double> clock_; ///< seconds at some input samples
    std::vector<tag_t> tags_;
    std::atomic<uint64_t> samples_{0}, nonfinite_{0}, syncs_{0}, links_{0};
};

} // namespace

ble_burst_finder::sptr ble_burst_finder::make(const ble_settings& settings, int threads)
{
    return gnuradio::make_block_sptr<BurstFinder>(settings, threads);
}

} // namespace gr::deeptrellis

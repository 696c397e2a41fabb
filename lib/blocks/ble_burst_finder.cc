// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/deeptrellis/ble_burst_finder.h>

#include "blocks/ble_link_feedback.h"
#include "blocks/ble_messages.h"
#include "blocks/ble_private_blocks.h"
#include "blocks/pdu.h"
#include "blocks/stream_end.h"
#include "core/ble/receiver.h"
#include "core/ble/shedding.h"

#include <atomic>
#include <chrono>
#include <mutex>
#include <utility>

namespace gr::deeptrellis {
namespace {

// Smaller changes are a tuner's rounding or a crystal's correction, which the search covers anyway.
constexpr double kRetuneHz = 250e3, kRateChange = 100e-6;

int nearest_channel(double freq)
{
    int nearest = 0;
    for (int index = 1; index < ble::kChannels; ++index)
        if (std::abs(ble::channel_hz(index) - freq) < std::abs(ble::channel_hz(nearest) - freq))
            nearest = index;
    return nearest;
}

int sample_bytes(const std::optional<StoredFormat>& stored)
{
    return stored ? stored->sample_bytes() : static_cast<int>(sizeof(gr_complex));
}

class BurstFinder : public ble_burst_finder {
public:
    BurstFinder(const ble_settings& settings, int threads, std::optional<StoredFormat> stored)
        : gr::block("ble_burst_finder",
                    io_signature::make(ble::antennas_of(settings), ble::antennas_of(settings),
                                       sample_bytes(stored)),
                    io_signature::make(0, 0, 0)),
          settings_(settings), asked_(settings), plan_(ble::plan_band(settings)), threads_(threads),
          stored_(stored)
    {
        band::check_threads(threads);
        clock_[0] = 0;
        message_port_register_out(port_);
    }

    void forecast(int /*outputs*/, gr_vector_int& required) override
    {
        for (size_t port = 0; port < required.size(); ++port)
            required[port] = stream_end::required(*this, static_cast<int>(port));
    }

    int general_work(int /*outputs*/, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& /*unused*/) override
    {
        apply_setters();
        const int offered = std::min(available.front(), available.back());
        const bool last = stream_end::reached(*this, offered) ||
                          (inputs.size() == 2 && stream_end::reached(*this, offered, 1));
        const int count = last ? offered : offered - 1;
        get_tags_in_window(tags_, 0, 0, count);
        int done = 0;
        for (const tag_t& tag : tags_) {
            const int at = std::max(done, static_cast<int>(tag.offset - nitems_read(0)));
            push(inputs, done, at - done);
            done = at;
            apply(tag);
        }
        push(inputs, done, count - done);
        consume_each(count);
        if (!last)
            return 0;
        finish();
        links_ = {};
        return WORK_DONE;
    }

    std::map<std::string, uint64_t> stats() const override
    {
        return {{"samples", samples_},
                {"nonfinite", nonfinite_},
                {"syncs", syncs_},
                {"links", links_added_},
                {"links_found", links_found_},
                {"links_dropped", links_dropped_},
                {"unexplained_bursts", unexplained_},
                {"shed_samples", shed_samples_},
                {"phase_noise_mrad", phase_noise_mrad_}};
    }

    void set_samp_rate(double samp_rate) override
    {
        ask([=](ble_settings& settings) { settings.samp_rate = samp_rate; });
    }
    void set_channel(std::optional<int> channel) override
    {
        ask([=](ble_settings& settings) { settings.channel = channel; });
    }
    void set_freq(std::optional<double> freq) override
    {
        ask([=](ble_settings& settings) { settings.freq = freq; });
    }

    std::string shedding() const override
    {
        const std::lock_guard lock(mutex_);
        return shed_;
    }

    void set_behind(bool behind) { behind_ = behind; }
    void hurry() { hurried_ = true; }
    void set_adviser(ble::Adviser adviser) { adviser_ = std::move(adviser); }
    LinkFeedback& feedback() { return feedback_; }

private:
    using Change = std::function<void(ble_settings&)>;

    void ask(Change change)
    {
        const std::lock_guard lock(mutex_);
        changes_.push_back(std::move(change));
    }

    void apply_setters()
    {
        ble_settings wanted = asked_;
        {
            const std::lock_guard lock(mutex_);
            if (changes_.empty())
                return;
            for (const Change& change : std::exchange(changes_, {}))
                change(wanted);
        }
        retune(asked_ = wanted);
    }

    void feed(const gr_vector_const_void_star& inputs, int from, int count)
    {
        constexpr int kRun = 2048;
        alignas(64) float widened[2][2 * kRun];
        for (int64_t done = 0; done < count; done += kRun) {
            if (hurried_)
                share_out_effort();
            const size_t run = std::min<int64_t>(kRun, count - done);
            std::array<const gr_complex*, 2> samples{};
            for (size_t port = 0; port < inputs.size(); ++port) {
                const void* bytes =
                    static_cast<const char*>(inputs[port]) + (from + done) * sample_bytes(stored_);
                if (stored_)
                    dsp::widen(bytes, stored_->type, 2 * run, stored_->zero, stored_->scale, widened[port]);
                samples[port] = static_cast<const gr_complex*>(stored_ ? widened[port] : bytes);
            }
            for (size_t taken = 0; taken < run;) {
                for (const ble::Link& link : feedback_.take_links())
                    finder_->follow(link);
                taken +=
                    finder_->push(samples[0] + taken, run - taken, samples[1] ? samples[1] + taken : nullptr);
                if (finder_->may_announce() && feedback_.is_awaited() && !settings_.live) {
                    publish();
                    feedback_.wait(hurried_);
                }
            }
        }
    }

    void share_out_effort()
    {
        for (size_t index = 0; index < plan_->channels.size(); ++index)
            finder_->set_effort(index,
                                shedding_->effort(index).without(hurried_ ? band::Effort::kDearPasses : 0));
    }

    void push(const gr_vector_const_void_star& inputs, int from, int count)
    {
        samples_ += count;
        if (!plan_ || count == 0)
            return;
        // Made late and freed early, since GNU Radio may never free this block.
        if (!finder_) {
            plan_->adviser = adviser_;
            finder_.emplace(*plan_, threads_, links_);
            shedding_.emplace(*plan_);
        }
        const auto began = std::chrono::steady_clock::now();
        try {
            counting([&] { feed(inputs, from, count); });
        } catch (const std::out_of_range& error) {
            d_logger->error("starting afresh after a fault, which should be reported: {}", error.what());
            return forget();
        }
        const auto now = std::chrono::steady_clock::now(), before = std::exchange(last_push_, now);
        if (settings_.live)
            keep_up(std::chrono::duration<double>(now - (behind_ ? before : began)).count(), count);
    }

    /// The time includes waiting for the blocks that follow, and for a core.
    void keep_up(double seconds, int count)
    {
        shed_samples_ += shedding_->is_active() ? count : 0;
        if (!shedding_->account(seconds, count / settings_.samp_rate))
            return;
        share_out_effort();
        const std::string shed = shedding_->description();
        d_logger->info("{}", shed.empty() ? "keeping up again: nothing is left out"
                                          : "to keep up, leaving out " + shed);
        const std::lock_guard lock(mutex_);
        shed_ = shed;
    }

    template <typename Work>
    void counting(const Work& work)
    {
        const ble::LinkTable& table = finder_->links();
        const uint64_t unusable = finder_->unusable_samples(), found = finder_->links_found(),
                       unexplained = finder_->unexplained_bursts(), added = table.added(),
                       dropped = table.dropped();
        work();
        nonfinite_ += finder_->unusable_samples() - unusable;
        links_found_ += finder_->links_found() - found;
        unexplained_ += finder_->unexplained_bursts() - unexplained;
        links_added_ += table.added() - added;
        phase_noise_mrad_ = std::lround(1e3F * finder_->phase_noise());
        if (table.dropped() > dropped && links_dropped_.fetch_add(table.dropped() - dropped) == 0)
            d_logger->info("more than {} links: dropping those that never sent a packet first",
                           ble::LinkTable::kMaxLinks);
        publish();
    }

    void publish()
    {
        for (const ble::Find& find : finder_->take()) {
            const double start = origin_ + std::max(find.start, 0.0);
            syncs_ += find.burst() != nullptr;
            const uint64_t awaited =
                find.may_announce && feedback_.is_awaited() ? feedback_.next_number() : 0;
            pdu::publish(*this, port_,
                         ble::burst_message(find, std::llround(start), time_of(start), awaited));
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

    /// Finishes what is under way, so that the next sample starts afresh.
    void finish()
    {
        if (finder_)
            counting([&] { finder_->finish(); });
        forget();
    }

    void forget()
    {
        if (finder_) {
            links_ = finder_->links();
            links_.rebase((samples_ - origin_) / settings_.samp_rate);
            finder_.reset();
        }
        origin_ = samples_;
        clock_ = {{origin_, time_of(origin_)}};
    }

    void retune(const ble_settings& wanted)
    {
        if (plan_ && wanted.samp_rate == settings_.samp_rate && wanted.channel == settings_.channel &&
            wanted.freq == settings_.freq)
            return;
        finish();
        if (wanted.samp_rate > 0) // It also runs the clock.
            settings_ = wanted;
        try {
            plan_ = ble::plan_band(wanted);
        } catch (const std::invalid_argument& error) {
            plan_.reset();
            d_logger->warn("not receiving until the next retune: {}", error.what());
        }
        const std::lock_guard lock(mutex_);
        shed_.clear();
    }

    void follow_centre(double tagged)
    {
        if (asked_.freq) {
            if (std::abs(tagged - *asked_.freq) > kRetuneHz) {
                asked_.freq = tagged;
                retune(asked_);
            }
            return;
        }
        // A mixer may stand between the radio and a block that was given only its channel. So the tag on the
        // first sample is taken to mean that channel, and later tags move the block by as much as they
        // differ.
        if (samples_ == 0 && plan_)
            mixer_hz_ = tagged - ble::channel_hz(plan_->channels.front().index);
        const std::optional<double> before = std::exchange(tagged_hz_, tagged);
        if (before && std::abs(tagged - *before) <= kRetuneHz)
            return;
        const double centre = tagged - mixer_hz_;
        asked_.channel = nearest_channel(centre);
        ble_settings wanted = asked_;
        if (std::abs(centre - ble::channel_hz(*wanted.channel)) > kRetuneHz)
            wanted.freq = centre;
        retune(wanted);
    }

    void apply(const tag_t& tag)
    {
        const pmt::pmt_t& value = tag.value;
        if (tag.key == time_key_ && pmt::is_tuple(value) && pmt::length(value) == 2) {
            const pmt::pmt_t whole = pmt::tuple_ref(value, 0), fraction = pmt::tuple_ref(value, 1);
            if ((pmt::is_uint64(whole) || (pmt::is_integer(whole) && pmt::to_long(whole) >= 0)) &&
                pmt::is_real(fraction)) {
                if (!plan_)
                    clock_.clear();
                clock_[samples_] = pmt::to_uint64(whole) + pmt::to_double(fraction);
            }
        }
        if (!pmt::is_real(value) || !(pmt::to_double(value) > 0))
            return;
        const double number = pmt::to_double(value);
        if (tag.key == freq_key_)
            follow_centre(number);
        if (tag.key == rate_key_ && std::abs(number / settings_.samp_rate - 1) > kRateChange) {
            ble_settings wanted = settings_;
            asked_.samp_rate = wanted.samp_rate = number;
            retune(wanted);
        }
    }

    const pmt::pmt_t port_ = pmt::intern("bursts"), time_key_ = pmt::intern("rx_time"),
                     freq_key_ = pmt::intern("rx_freq"), rate_key_ = pmt::intern("rx_rate");
    ble_settings settings_;
    ble_settings asked_; ///< the same, but without a centre that only a tag gave
    std::optional<ble::BandPlan> plan_;
    int threads_;
    std::optional<StoredFormat> stored_;
    std::optional<ble::Receiver> finder_;
    std::optional<ble::Shedding> shedding_;
    ble::LinkTable links_; ///< between one finder and the next
    LinkFeedback feedback_;
    ble::Adviser adviser_;
    std::optional<double> tagged_hz_;
    double mixer_hz_ = 0;
    uint64_t origin_ = 0;              ///< the input sample at which the finder began
    std::map<uint64_t, double> clock_; ///< seconds at some input samples
    std::vector<tag_t> tags_;
    std::chrono::steady_clock::time_point last_push_ = std::chrono::steady_clock::now();
    std::atomic<bool> behind_{false}, hurried_{false};
    std::atomic<uint64_t> samples_{0}, nonfinite_{0}, syncs_{0}, unexplained_{0}, shed_samples_{0},
        phase_noise_mrad_{0};
    std::atomic<uint64_t> links_added_{0}, links_found_{0}, links_dropped_{0};

    mutable std::mutex mutex_; ///< over the next two
    std::vector<Change> changes_;
    std::string shed_;
};

} // namespace

ble_burst_finder::sptr ble_burst_finder::make(const ble_settings& settings, int threads)
{
    return gnuradio::make_block_sptr<BurstFinder>(settings, threads, std::nullopt);
}

void set_behind(ble_burst_finder& finder, bool behind)
{
    dynamic_cast<BurstFinder&>(finder).set_behind(behind);
}

void set_adviser(ble_burst_finder& finder, ble::Adviser adviser)
{
    dynamic_cast<BurstFinder&>(finder).set_adviser(std::move(adviser));
}

LinkFeedback& link_feedback(ble_burst_finder& finder)
{
    return dynamic_cast<BurstFinder&>(finder).feedback();
}

void hurry(ble_burst_finder& finder) { dynamic_cast<BurstFinder&>(finder).hurry(); }

ble_burst_finder::sptr make_stored_ble_finder(const ble_settings& settings, int threads, StoredFormat format)
{
    return gnuradio::make_block_sptr<BurstFinder>(settings, threads, format);
}

} // namespace gr::deeptrellis

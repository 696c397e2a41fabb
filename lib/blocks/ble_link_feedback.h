// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/spec/link.h"

#include <gnuradio/deeptrellis/ble_burst_finder.h>
#include <gnuradio/thread/thread.h>

#include <atomic>
#include <utility>

namespace gr::deeptrellis {

/// How a later stage tells a finder of links that only it could read. Any thread may call it.
///
/// On a file the results must not depend on the scheduler. So a finder can number the messages that may hide
/// such an announcement, under the key `burst_awaited`, and wait at each until that stage has done with it.
class LinkFeedback {
public:
    /// From now on the later stage calls done_with() for every numbered message.
    void await() { is_awaited_ = true; }

    void follow(const ble::Link& link)
    {
        constexpr size_t kMostWaiting = 1024;
        const gr::thread::scoped_lock lock(mutex_);
        if (links_.size() < kMostWaiting)
            links_.push_back(link);
        has_links_ = true;
    }

    /// It stands for all lower numbers too.
    void done_with(uint64_t number)
    {
        const gr::thread::scoped_lock lock(mutex_);
        done_ = std::max(done_, number);
        progress_.notify_all();
    }

    // The finder's side.

    bool is_awaited() const { return is_awaited_; }
    uint64_t next_number() { return ++sent_; }

    std::vector<ble::Link> take_links()
    {
        if (!has_links_.exchange(false))
            return {};
        const gr::thread::scoped_lock lock(mutex_);
        return std::exchange(links_, {});
    }

    /// Stopping the flowgraph interrupts it.
    void wait(const std::atomic<bool>& give_up)
    {
        gr::thread::scoped_lock lock(mutex_);
        while (done_ < sent_ && !give_up)
            progress_.timed_wait(lock, boost::posix_time::milliseconds(20));
    }

private:
    gr::thread::mutex mutex_;
    gr::thread::condition_variable progress_;
    std::vector<ble::Link> links_;
    uint64_t sent_ = 0, done_ = 0;
    std::atomic<bool> is_awaited_{false}, has_links_{false};
};

LinkFeedback& link_feedback(ble_burst_finder& finder);

} // namespace gr::deeptrellis

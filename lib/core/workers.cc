// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/workers.h"

#include <algorithm>
#include <chrono>
#include <system_error>
#include <utility>

#ifdef __linux__
#include <sched.h>
#endif

namespace gr::deeptrellis {

Workers::Workers(int threads) : helpers_(std::max(threads - 1, 0)) {}

Workers::~Workers()
{
    {
        const std::lock_guard lock(mutex_);
        stopping_ = true;
    }
    work_waits_.notify_all();
    for (Helper& helper : helpers_)
        if (helper.thread.joinable())
            helper.thread.join();
}

void Workers::start_helpers()
{
    // Long enough that a thread's start, and the FFTs that it plans anew, cost nothing to speak of.
    static constexpr std::chrono::milliseconds kLongestIdle{200};
    for (Helper& helper : helpers_) {
        if (helper.is_running)
            continue;
        if (helper.thread.joinable())
            helper.thread.join();
        try {
            helper.thread = std::thread([this, &helper] {
                std::unique_lock lock(mutex_);
                uint64_t calls = 0;
                while (!stopping_ && calls != calls_) {
                    calls = calls_;
                    work(lock);
                    work_waits_.wait_for(lock, kLongestIdle, [&] { return stopping_ || calls != calls_; });
                }
                helper.is_running = false;
            });
            helper.is_running = true;
        } catch (const std::system_error&) {
            return; // The system allows no more threads, and those that there are do the work.
        }
    }
}

int Workers::cores()
{
#ifdef __linux__
    if (cpu_set_t allowed; sched_getaffinity(0, sizeof allowed, &allowed) == 0)
        return CPU_COUNT(&allowed);
#endif
    return std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
}

void Workers::work(std::unique_lock<std::mutex>& lock)
{
    while (next_ < count_) {
        const size_t index = next_++;
        lock.unlock();
        std::exception_ptr failure;
        try {
            (*task_)(index);
        } catch (...) {
            failure = std::current_exception();
        }
        lock.lock();
        if (failure)
            failure_ = failure;
        if (--unfinished_ == 0)
            work_done_.notify_one();
    }
}

void Workers::run(size_t count, const std::function<void(size_t)>& task, bool shared)
{
    if (!shared) {
        for (size_t index = 0; index < count; ++index)
            task(index);
        return;
    }
    std::unique_lock lock(mutex_);
    task_ = &task;
    next_ = 0;
    count_ = unfinished_ = count;
    if (count > 1) {
        ++calls_;
        start_helpers();
        work_waits_.notify_all();
    }
    work(lock);
    work_done_.wait(lock, [this] { return unfinished_ == 0; });
    if (failure_)
        std::rethrow_exception(std::exchange(failure_, nullptr));
}

} // namespace gr::deeptrellis

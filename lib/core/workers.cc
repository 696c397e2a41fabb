#include "core/workers.h"

#include <algorithm>
#include <utility>

#ifdef __linux__
#include <sched.h>
#endif

namespace gr::deeptrellis {

Workers::Workers(int threads)
{
    for (int i = 1; i < threads; ++i) {
        threads_.emplace_back([this] {
            std::unique_lock lock(mutex_);
            while (!stopping_) {
                work_waits_.wait(lock, [this] { return stopping_ || next_ < count_; });
                work(lock);
            }
        });
    }
}

Workers::~Workers()
{
    {
        const std::lock_guard lock(mutex_);
        stopping_ = true;
    }
    work_waits_.notify_all();
    for (std::thread& thread : threads_)
        thread.join();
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
    if (count > 1)
        work_waits_.notify_all();
    work(lock);
    work_done_.wait(lock, [this] { return unfinished_ == 0; });
    if (failure_)
        std::rethrow_exception(std::exchange(failure_, nullptr));
}

} // namespace gr::deeptrellis

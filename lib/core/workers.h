// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <condition_variable>
#include <cstdint>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace gr::deeptrellis {

/// A parallel for-loop on threads that stay alive while there is work. The caller is one of them.
///
/// GNU Radio never frees the blocks of a hierarchical block with message ports, so idle threads end by
/// themselves.
class Workers {
public:
    explicit Workers(int threads);
    ~Workers();
    Workers(const Workers&) = delete;
    Workers& operator=(const Workers&) = delete;

    /// The cores that this process may run on.
    static int cores();

    int threads() const { return static_cast<int>(helpers_.size()) + 1; }

    /// Calls task(i) for each i below count, waits for all, and passes on an exception that one threw.
    /// Unless `shared`, the caller does them all, which spares the cost of waking threads.
    void run(size_t count, const std::function<void(size_t)>& task, bool shared = true);

private:
    struct Helper {
        std::thread thread;
        bool is_running = false;
    };

    void start_helpers();
    void work(std::unique_lock<std::mutex>& lock);

    std::mutex mutex_;
    std::condition_variable work_waits_, work_done_;
    const std::function<void(size_t)>* task_ = nullptr;
    size_t next_ = 0, count_ = 0, unfinished_ = 0;
    uint64_t calls_ = 0;
    std::exception_ptr failure_;
    bool stopping_ = false;
    std::vector<Helper> helpers_;
};

} // namespace gr::deeptrellis

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/workers.h"

namespace gr::deeptrellis::band {

void check_threads(int threads);

/// The threads that work through a band. Unless their number is given, one works alone while it keeps up,
/// since waking the others costs time too.
class Crew {
public:
    /// With `threads` 0 the count follows the channels and the cores.
    Crew(int threads, size_t channels);

    /// Calls task(i) for each i below `count`.
    void run(size_t count, const std::function<void(size_t)>& task, bool is_worth_sharing = true)
    {
        workers_.run(count, task, shared_ && is_worth_sharing);
    }

    /// These stand around the work on each chunk, which lasted `air` seconds.
    void begin_chunk();
    void end_chunk(double air);

private:
    Workers workers_;
    bool automatic_, shared_;
    uint64_t chunks_ = 0;
    double began_ = -1; ///< this thread's CPU time, if the chunk is being timed
    double load_ = 0;   ///< CPU time over air time
};

} // namespace gr::deeptrellis::band

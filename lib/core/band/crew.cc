// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/band/crew.h"

#include "core/require.h"

#include <algorithm>
#include <ctime>

namespace gr::deeptrellis::band {
namespace {

constexpr int kChannelsPerThread = 5, kMaxThreads = 256;
constexpr double kMostLoadAlone = 0.85, kLeastLoadShared = 0.7, kLoadTimings = 32;
// Reading a thread's clock takes a system call, so only some chunks are timed.
constexpr int kChunksPerTiming = 5;

int thread_count(int threads, size_t channels)
{
    check_threads(threads);
    const int useful = (static_cast<int>(channels) + kChannelsPerThread - 1) / kChannelsPerThread;
    return threads ? threads : std::min(useful, Workers::cores());
}

double thread_seconds()
{
    timespec time{};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

} // namespace

void check_threads(int threads)
{
    require(threads >= 0 && threads <= kMaxThreads, "threads must be 0 (automatic) to ", kMaxThreads,
            ", not ", threads);
}

Crew::Crew(int threads, size_t channels)
    : workers_(thread_count(threads, channels)), automatic_(threads == 0), shared_(threads > 0)
{
}

void Crew::begin_chunk()
{
    const bool is_timed = automatic_ && workers_.threads() > 1 && ++chunks_ % kChunksPerTiming == 0;
    began_ = is_timed ? thread_seconds() : -1;
}

void Crew::end_chunk(double air)
{
    if (began_ < 0)
        return;
    // Capped, since a thread's first chunk plans the FFTs.
    const double load = std::min((thread_seconds() - began_) / air, 4.0) * (shared_ ? workers_.threads() : 1);
    load_ += (load - load_) / kLoadTimings;
    shared_ = load_ > (shared_ ? kLeastLoadShared : kMostLoadAlone);
}

} // namespace gr::deeptrellis::band

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <new>
#include <vector>

namespace gr::deeptrellis::trellis {

template <typename T>
struct CacheLineAllocator {
    using value_type = T;
    static constexpr std::align_val_t alignment{64};

    CacheLineAllocator() = default;
    template <typename U>
    explicit CacheLineAllocator(const CacheLineAllocator<U>& /*other*/)
    {
    }
    T* allocate(size_t count) { return static_cast<T*>(::operator new(count * sizeof(T), alignment)); }
    void deallocate(T* values, size_t /*count*/) { ::operator delete(values, alignment); }
    bool operator==(const CacheLineAllocator& /*other*/) const { return true; }
    bool operator!=(const CacheLineAllocator& /*other*/) const { return false; }
};

template <typename T>
using Aligned = std::vector<T, CacheLineAllocator<T>>;

/// Lengthens a scratch vector if need be and never shortens it, so that a steady load allocates nothing.
template <typename Vector>
auto* room_for(Vector& scratch, size_t count)
{
    if (scratch.size() < count)
        scratch.resize(count);
    return scratch.data();
}

} // namespace gr::deeptrellis::trellis

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

namespace gr::deeptrellis::polar {

/// The syndromes with which a word passes: what the sender may have added to the CRC, beyond the code's own
/// mask.
class CrcMasks {
public:
    /// Nothing was added.
    CrcMasks() = default;

    /// Any value of the bits in `field`, or else those that are listed.
    CrcMasks(uint32_t field, std::vector<uint32_t> listed) : field_(field), listed_(std::move(listed))
    {
        std::sort(listed_.begin(), listed_.end());
        listed_.erase(std::unique(listed_.begin(), listed_.end()), listed_.end());
    }

    /// The checks that no mask changes.
    uint32_t unmasked() const { return ~field_; }

    uint64_t count() const
    {
        return listed_.empty() ? uint64_t{1} << __builtin_popcount(field_) : listed_.size();
    }

    bool allow(uint32_t syndrome) const
    {
        return (syndrome & unmasked()) == 0 &&
               (listed_.empty() || std::binary_search(listed_.begin(), listed_.end(), syndrome));
    }

private:
    uint32_t field_ = 0;
    std::vector<uint32_t> listed_;
};

} // namespace gr::deeptrellis::polar

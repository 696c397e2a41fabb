// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/decode/conditioning.h"
#include "core/ble/decode/ladder.h"
#include "core/ble/decode/packet_search.h"

#include <optional>

namespace gr::deeptrellis::ble {

/// One burst, decoded again and again while a learner improves its idea of the noise.
class LearnedSearch {
public:
    explicit LearnedSearch(Burst burst);
    LearnedSearch(const LearnedSearch&) = delete;
    LearnedSearch& operator=(const LearnedSearch&) = delete;

    int oversampling() const { return static_cast<int>(kChannelRate / symbol_rate(burst_.sighting.phy)); }

    /// The power of each sample, from the first known symbol to the burst's end.
    std::vector<float> powers() const;

    /// Replaces the Gaussian costs. Its windows count from the first known symbol.
    void set_density(gfsk::ResidualDensity density) { density_ = std::move(density); }

    /// Switches between the steady and the agile tracker.
    void change_tracker() { agility_ = agility_ == Agility::steady ? Agility::agile : Agility::steady; }

    /// Searches under the density. At most 1.5 `list_size` paths meet the CRC.
    bool attempt(int list_size);
    const Packet& packet() const { return packet_; }

    /// The samples along the last attempt's packet, or along the known symbols before any attempt, with the
    /// phase and the modulation removed. What is left is the amplitude, plus noise and interference.
    std::vector<Complex> aligned() const;

private:
    PacketSearch search() const;

    Burst burst_;
    Sync sync_;
    Agility agility_;
    std::optional<gfsk::ResidualDensity> density_;
    Packet packet_;
};

} // namespace gr::deeptrellis::ble

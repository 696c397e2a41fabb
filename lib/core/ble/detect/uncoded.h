// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/detect/sighting.h"
#include "core/dsp/kernels.h"

namespace gr::deeptrellis::ble {

/// Finds the access addresses of LE 1M or LE 2M by correlating the phase turn over each symbol with their
/// bits.
///
/// A carrier offset only rotates that correlation, so one search covers them all, and keeping only the turn's
/// angle makes it blind to level. The threshold is low: acquire() rejects thousands of sightings a second.
class UncodedDetector {
public:
    /// Samples that a search reads before its first position and after its last.
    static constexpr int kBefore = 20, kAfter = 78;

    explicit UncodedDetector(Phy phy) : phy_(phy) {}

    /// Takes a stretch at two samples a symbol, with the margins above.
    void load(Samples samples);

    /// Appends the sightings from one position up to another. Positions count loaded samples after the
    /// leading margin.
    void search(uint32_t access_address, int from, int until, std::vector<Sighting>& sightings);

    /// The same near one position only.
    void search_near(int position, uint32_t access_address, std::vector<Sighting>& sightings) const;

    struct Reading {
        int position;
        uint32_t access_address;
    };
    /// The bits after everything that looks like a preamble.
    const std::vector<Reading>& read_addresses(int from, int until);

private:
    struct Pattern;
    float variance_of_turns(int64_t from, int count) const;
    Complex correlation(const dsp::SignPattern& signs, int position) const;
    void match(const dsp::SignPattern& signs, int8_t threshold, int from, int until);
    void sight(const Pattern& pattern, int position, std::vector<Sighting>& sightings) const;

    Phy phy_;
    std::vector<int8_t> re_, im_;
    float swing_ = 1; ///< of the smallest turns loaded, against the usual ones
    std::vector<int> hits_;
    std::vector<Reading> readings_;
};

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/spec/link.h"

namespace gr::deeptrellis::ble {

/// The links that a channel is searched for, arranged so that their number hardly matters.
///
/// A few are correlated with at every position, which finds the weakest packets and those with echoes: the
/// receiver's own, and those that were lately announced or hard to hear. For the others an address is read
/// wherever a packet may begin, and looked up.
class LinkSet {
public:
    static constexpr size_t kMostCorrelated = 5;

    explicit LinkSet(const Link& own) : correlated_{own}, all_{own} {}

    /// Takes the links that are followed now.
    void set_followed(const std::vector<Link>& followed);

    /// Gives a link a place among the correlated ones.
    void favour(uint32_t access_address);

    const std::vector<Link>& correlated() const { return correlated_; }
    const std::vector<Link>& all() const { return all_; }
    bool needs_look_up() const { return all_.size() > correlated_.size(); }

    /// The link whose address is nearest to one that was read, unless it is correlated with anyway. Any
    /// within five wrong bits is seen, and some within `most_errors`.
    const Link* look_up(uint32_t read, int most_errors) const;

private:
    void index();

    std::vector<Link>
        correlated_; ///< the receiver's own, and then the others, the least lately favoured first
    std::vector<Link> all_;

    /// For each third of an address and each value that it may read as with one error, the links that fit.
    std::vector<uint32_t> starts_;
    std::vector<uint16_t> members_;
};

} // namespace gr::deeptrellis::ble

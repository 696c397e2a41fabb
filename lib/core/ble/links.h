#pragma once

#include "core/ble/burst.h"

#include <optional>

namespace gr::deeptrellis::ble {

/// Whether an advertising PDU that opens with these four bytes could announce a link.
bool may_announce_link(const Bytes& opening);

/// The link that a CONNECT_IND, an AUX_CONNECT_REQ or an extended header's SyncInfo announces.
std::optional<Link> announced_link(const Bytes& pdu);

/// The links that were announced and are still heard. Each one costs a search on every data channel.
class LinkTable {
public:
    static constexpr size_t kMaxLinks = 16;
    /// A receiver of one data channel hears a link on one hop in 37.
    static constexpr double kMaxSilenceSeconds = 60;

    /// When the table is full, the link that has been silent longest makes way.
    void add(const Link& link, double time);
    void heard(uint32_t access_address, double time);
    void expire(double time);

    const std::vector<Link>& links() const { return links_; }
    uint64_t added() const { return added_; }

private:
    std::vector<Link> links_; ///< the longest silent first
    std::vector<double> last_heard_;
    uint64_t added_ = 0;

    bool remove(uint32_t access_address);
};

} // namespace gr::deeptrellis::ble

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <pmt/pmt.h>

#include <functional>
#include <vector>

namespace gr::deeptrellis::pdu {

/// The metadata of a PDU as a dict. Throws std::invalid_argument if the message is no PDU.
pmt::pmt_t metadata(const pmt::pmt_t& message);

/// The payload of a PDU. Each throws std::invalid_argument if the payload has another type.
std::vector<uint8_t> bytes(const pmt::pmt_t& message);
std::vector<float> floats(const pmt::pmt_t& message);
std::vector<gr_complex> samples(const pmt::pmt_t& message);

inline pmt::pmt_t with(const pmt::pmt_t& dict, const char* key, const pmt::pmt_t& value)
{
    return pmt::dict_add(dict, pmt::intern(key), value);
}

/// Registers an input port whose handler may throw: the message is then logged and dropped.
void handle(gr::basic_block& block, const gr::logger_ptr& log, const char* port,
            std::function<void(const pmt::pmt_t&)> handler);

/// Waits while a subscriber has a long queue. GNU Radio puts no bound on message queues by itself.
void wait_for_room(gr::basic_block& block, const pmt::pmt_t& port);

/// Publishes once there is room. Not for ports that lead back to the same block.
void publish(gr::basic_block& block, const pmt::pmt_t& port, const pmt::pmt_t& message);

} // namespace gr::deeptrellis::pdu

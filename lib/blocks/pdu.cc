// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/pdu.h"

#include "core/require.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/block_registry.h>

namespace gr::deeptrellis::pdu {
namespace {

constexpr size_t kLongQueue = 64;

pmt::pmt_t payload(const pmt::pmt_t& message)
{
    require(pmt::is_pair(message) && pmt::is_uniform_vector(pmt::cdr(message)) &&
                pmt::is_dict(pmt::car(message)),
            "the message is not a PDU (a dict paired with a uniform vector)");
    return pmt::cdr(message);
}

bool is_backed_up(gr::basic_block& subscriber, const pmt::pmt_t& port)
{
    // A port without a handler is pruned by the scheduler, and a finished block will never catch up.
    if (subscriber.nmsgs(port) < kLongQueue || subscriber.empty_handled_p(port))
        return false;
    const auto* block = dynamic_cast<gr::block*>(&subscriber);
    const auto detail = block ? block->detail() : nullptr;
    return detail && !detail->done();
}

} // namespace

pmt::pmt_t metadata(const pmt::pmt_t& message)
{
    payload(message);
    return pmt::car(message);
}

std::vector<uint8_t> bytes(const pmt::pmt_t& message)
{
    require(pmt::is_u8vector(payload(message)), "the PDU's payload must be bytes");
    return pmt::u8vector_elements(pmt::cdr(message));
}

std::vector<float> floats(const pmt::pmt_t& message)
{
    require(pmt::is_f32vector(payload(message)), "the PDU's payload must be floats");
    return pmt::f32vector_elements(pmt::cdr(message));
}

std::vector<gr_complex> samples(const pmt::pmt_t& message)
{
    require(pmt::is_c32vector(payload(message)), "the PDU's payload must be complex samples");
    return pmt::c32vector_elements(pmt::cdr(message));
}

void handle(gr::basic_block& block, const gr::logger_ptr& log, const char* port,
            std::function<void(const pmt::pmt_t&)> handler)
{
    block.message_port_register_in(pmt::intern(port));
    block.set_msg_handler(pmt::intern(port), [log, handler = std::move(handler)](const pmt::pmt_t& message) {
        try {
            handler(message);
        } catch (const std::exception& error) {
            log->warn("dropped a message: {}", error.what());
        }
    });
}

void wait_for_room(gr::basic_block& block, const pmt::pmt_t& port)
{
    for (auto rest = block.message_subscribers(port); pmt::is_pair(rest); rest = pmt::cdr(rest)) {
        const auto subscriber = global_block_registry.block_lookup(pmt::caar(rest));
        // top_block.stop() interrupts Boost's sleep, or only leaves a request if interruptions are disabled.
        while (is_backed_up(*subscriber, pmt::cdar(rest)) && !boost::this_thread::interruption_requested())
            boost::this_thread::sleep(boost::posix_time::milliseconds(1));
    }
}

void publish(gr::basic_block& block, const pmt::pmt_t& port, const pmt::pmt_t& message)
{
    wait_for_room(block, port);
    block.message_port_pub(port, message);
}

} // namespace gr::deeptrellis::pdu

// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/deeptrellis/ble_decoder.h>

#include "blocks/ble_private_blocks.h"
#include "blocks/ble_messages.h"
#include "blocks/pdu.h"
#include "core/workers.h"

#include <atomic>

namespace gr::deeptrellis {
namespace {

// When this many bursts are waiting, they are decoded side by side.
constexpr size_t kMaxBatch = 32, kLiveBacklog = 16;
constexpr int kMaxThreads = 8;

class BleDecoderImpl : public ble_decoder {
public:
    BleDecoderImpl(int list_size, bool raw_bytes, bool live)
        : gr::block("ble_decoder", io_signature::make(0, 0, 0), io_signature::make(0, 0, 0)),
          list_size_(list_size), raw_bytes_(raw_bytes), live_(live),
          workers_(std::min(Workers::cores(), kMaxThreads))
    {
        ble::check_list_size(list_size, 0);
        message_port_register_out(ok_port_);
        message_port_register_out(fail_port_);
        message_port_register_out(air_port_);
        pdu::handle(*this, d_logger, "in", [this](const pmt::pmt_t& message) { decode_waiting(message); });
    }

    std::map<std::string, uint64_t> stats() const override
    {
        return {{"ok", ok_}, {"crc_failures", failures_}, {"truncated", truncated_}};
    }

    void hurry() { hurried_ = true; }

private:
    struct Job {
        pmt::pmt_t message;
        const pmt::pmt_t* port = nullptr; ///< set once the message is a result
    };

    void decode_waiting(const pmt::pmt_t& first)
    {
        std::vector<Job> jobs{{first}};
        for (pmt::pmt_t next; jobs.size() < kMaxBatch && (next = delete_head_nowait(in_port_));)
            jobs.push_back({next});
        // Behind a radio, a backlog sheds the passes that cost a failing burst most. The network does better
        // there.
        const bool is_behind = live_ && jobs.size() >= kLiveBacklog;
        workers_.run(
            jobs.size(), [&](size_t index) { decode(jobs[index], is_behind); }, jobs.size() == kMaxBatch);
        // Sent together, they wake the next block once.
        for (const auto& [message, port] : jobs)
            if (port)
                pdu::publish(*this, *port, message);
    }

    void decode(Job& job, bool is_behind)
    {
        const band::Effort effort =
            band::Effort().without(is_behind || hurried_ ? band::Effort::kDearPasses : 0);
        if (ble::is_stretch(job.message)) {
            job.port = &air_port_;
            return;
        }
        try {
            const ble::Decoded decoded = ble::decode(ble::read_burst(job.message), list_size_, effort);
            job.message = ble::result_message(job.message, decoded, "model", raw_bytes_);
            job.port = decoded.packet.crc_ok ? &ok_port_ : &fail_port_;
            ++(decoded.packet.crc_ok ? ok_ : decoded.truncated ? truncated_ : failures_);
        } catch (const std::exception& error) {
            d_logger->warn("dropped a message: {}", error.what());
            // The finder waits until the last stage has seen it.
            job.port = ble::is_awaited(job.message) ? &air_port_ : nullptr;
        }
    }

    const pmt::pmt_t in_port_ = pmt::intern("in"), ok_port_ = pmt::intern("ok"),
                     fail_port_ = pmt::intern("fail"), air_port_ = pmt::intern("air");
    int list_size_;
    bool raw_bytes_, live_;
    std::atomic<bool> hurried_{false};
    Workers workers_;
    std::atomic<uint64_t> ok_{0}, failures_{0}, truncated_{0};
};

} // namespace

ble_decoder::sptr ble_decoder::make(int list_size, bool raw_bytes)
{
    return gnuradio::make_block_sptr<BleDecoderImpl>(list_size, raw_bytes, false);
}

void hurry(ble_decoder& decoder) { dynamic_cast<BleDecoderImpl&>(decoder).hurry(); }

ble_decoder::sptr make_live_ble_decoder(int list_size, bool raw_bytes)
{
    return gnuradio::make_block_sptr<BleDecoderImpl>(list_size, raw_bytes, true);
}

} // namespace gr::deeptrellis

// SPDX-License-Identifier: GPL-3.0-or-later
// Stands in for libhackrf.so.0, built against its real header, and replays a recording at its true pace.
//
// Besides those of replay.h, REPLAY_ARGS takes:
//   radios       how many are plugged in, with serial numbers that end in a0, a1...; none without a file
//   board        the board's id; denied=1 refuses to open, as without a udev rule
//   late_every   every such transfer comes so late that the next follows at once
//   stall_at     the host stalls at this time, for so long that stall_loses seconds are lost
//   firmware     old has no count of losses
//   vanish_at    is unplugged at this time, once, and is back away_for seconds later
// As in the real one, four transfers (or `transfers`) are queued, and what comes when they are full is lost.

#include "replay.h"

#include <libhackrf/hackrf.h>

#include <array>
#include <atomic>
#include <mutex>
#include <thread>
#include <utility>

namespace {

constexpr int64_t kTransfer = 131072, kQueued = 4;

double now() { return replay::Seconds(replay::Clock::now().time_since_epoch()).count(); }

/// When it was unplugged, or else 0. A file keeps that for the processes that follow.
double unplugged_at(const replay::Args& args)
{
    double time = 0;
    std::ifstream(args.text("log") + ".unplugged") >> time;
    return time;
}

} // namespace

struct hackrf_device {
    replay::Args args;
    replay::Air air{args};
    std::atomic<double> rate{10e6}, freq{0}, lna{0}, vga{0}, amp{0};
    std::atomic<bool> streaming{false};
    std::thread thread;
    std::mutex mutex;
    double start = 0;
    int64_t lost = 0, longest = 0, shortfalls = 0;

    int64_t samples(double seconds) const { return std::llround(seconds * rate); }

    void sleep_until(int64_t position) const
    {
        std::this_thread::sleep_for(replay::Seconds(start + static_cast<double>(position) / rate - now()));
    }

    void lose(int64_t count)
    {
        const std::lock_guard lock(mutex);
        lost += count;
        longest = std::max(longest, count);
        ++shortfalls;
        args.log("lost", count);
    }

    void stream(hackrf_sample_block_cb_fn callback, void* context)
    {
        std::vector<std::complex<float>> floats(kTransfer);
        std::vector<int8_t> bytes(2 * kTransfer);
        const auto late_every = static_cast<int64_t>(args.number("late_every", replay::kNever));
        const int64_t held = static_cast<int64_t>(args.number("transfers", kQueued)) * kTransfer;
        const int64_t end =
            samples(unplugged_at(args) > 0 ? replay::kNever : args.number("vanish_at", replay::kNever));
        int64_t stall = samples(args.number("stall_at", replay::kNever)), position = 0, gap_at = -1, gap = 0;
        for (int64_t count = 1; streaming && position < end; ++count, position += kTransfer) {
            if (position == gap_at)
                position += std::exchange(gap, 0);
            if (position >= stall && gap == 0) {
                stall = samples(replay::kNever);
                gap_at = position + kQueued * kTransfer;
                gap = samples(args.number("stall_loses", 0.1));
                sleep_until(gap_at + gap);
                lose(gap);
            } else if (const int64_t over = samples(now() - start) - position - held; over > 0 && gap == 0) {
                gap_at = position + held;
                lose(gap = over);
            }
            sleep_until(position + (count % late_every == 0 ? 2 : 1) * kTransfer);
            air.fill(floats.data(), position, kTransfer, {rate, freq, lna + vga + amp});
            const auto* parts = reinterpret_cast<const float*>(floats.data());
            std::transform(parts, parts + 2 * kTransfer, bytes.begin(), [](float part) {
                return static_cast<int8_t>(
                    static_cast<int>(std::clamp(128 * part, -128.0F, 127.0F) + 128.5F) - 128);
            });
            hackrf_transfer transfer{this,          reinterpret_cast<uint8_t*>(bytes.data()),
                                     2 * kTransfer, 2 * kTransfer,
                                     context,       nullptr};
            if (callback(&transfer) != 0)
                return;
        }
        if (streaming)
            std::ofstream(args.text("log") + ".unplugged") << std::setprecision(15) << now();
    }

    int set(std::atomic<double>& setting, const std::string& name, double value) const
    {
        args.log(name, setting = value);
        return HACKRF_SUCCESS;
    }
};

extern "C" {

int hackrf_init() { return HACKRF_SUCCESS; }
const char* hackrf_library_release() { return "replay"; }

const char* hackrf_error_name(hackrf_error errcode)
{
    return errcode == HACKRF_ERROR_LIBUSB ? "Access denied (insufficient permissions)"
                                          : "invalid parameter(s)";
}

hackrf_device_list_t* hackrf_device_list()
{
    static std::array<std::string, 2> serials{"000000000000000012345678900000a0",
                                              "000000000000000012345678900000a1"};
    static std::array<char*, 2> names{};
    static hackrf_device_list_t list{};
    const replay::Args args;
    const bool is_away =
        unplugged_at(args) > 0 && now() < unplugged_at(args) + args.number("away_for", replay::kNever);
    if (args.number("denied", 0) == 0)
        names = {serials[0].data(), serials[1].data()};
    list.serial_numbers = names.data();
    list.devicecount =
        std::ifstream(args.text("file")) && !is_away ? static_cast<int>(args.number("radios", 1)) : 0;
    return &list;
}

int hackrf_device_list_open(hackrf_device_list_t* /*list*/, int idx, hackrf_device** device)
{
    if (replay::Args().number("denied", 0) != 0)
        return HACKRF_ERROR_LIBUSB;
    *device = new hackrf_device;
    (*device)->args.log("opened", idx);
    return HACKRF_SUCCESS;
}

int hackrf_board_id_read(hackrf_device* device, uint8_t* value)
{
    *value = static_cast<uint8_t>(device->args.number("board", 2));
    return HACKRF_SUCCESS;
}

int hackrf_set_baseband_filter_bandwidth(hackrf_device* device, const uint32_t bandwidth_hz)
{
    device->args.log("bandwidth", bandwidth_hz);
    return HACKRF_SUCCESS;
}

int hackrf_set_sample_rate(hackrf_device* device, const double freq_hz)
{
    device->args.log("bandwidth", "automatic");
    return device->set(device->rate, "rate", freq_hz);
}

int hackrf_set_freq(hackrf_device* device, const uint64_t freq_hz)
{
    return device->set(device->freq, "freq", static_cast<double>(freq_hz));
}

int hackrf_set_lna_gain(hackrf_device* device, uint32_t value)
{
    return value > 40 ? HACKRF_ERROR_INVALID_PARAM : device->set(device->lna, "LNA", value & ~7U);
}

int hackrf_set_vga_gain(hackrf_device* device, uint32_t value)
{
    return value > 62 ? HACKRF_ERROR_INVALID_PARAM : device->set(device->vga, "VGA", value & ~1U);
}

int hackrf_set_amp_enable(hackrf_device* device, const uint8_t value)
{
    return device->set(device->amp, "AMP", 14 * value);
}

int hackrf_set_antenna_enable(hackrf_device* device, const uint8_t value)
{
    device->args.log("bias", int{value});
    return HACKRF_SUCCESS;
}

int hackrf_get_m0_state(hackrf_device* device, hackrf_m0_state* value)
{
    if (device->args.text("firmware") == "old")
        return HACKRF_ERROR_USB_API_VERSION;
    const std::lock_guard lock(device->mutex);
    *value = {};
    value->m0_count = static_cast<uint32_t>(2 * (device->samples(now() - device->start) - device->lost));
    value->num_shortfalls = static_cast<uint32_t>(device->shortfalls);
    value->longest_shortfall = static_cast<uint32_t>(2 * device->longest);
    return HACKRF_SUCCESS;
}

int hackrf_start_rx(hackrf_device* device, hackrf_sample_block_cb_fn callback, void* rx_ctx)
{
    device->args.log("started", device->start = now());
    device->streaming = true;
    device->thread = std::thread(&hackrf_device::stream, device, callback, rx_ctx);
    return HACKRF_SUCCESS;
}

int hackrf_stop_rx(hackrf_device* device)
{
    if (device->streaming.exchange(false))
        device->thread.join();
    return HACKRF_SUCCESS;
}

int hackrf_close(hackrf_device* device)
{
    hackrf_stop_rx(device);
    device->args.log("closed", 1);
    delete device;
    return HACKRF_SUCCESS;
}

} // extern "C"

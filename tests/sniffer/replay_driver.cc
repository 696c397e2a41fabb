// SPDX-License-Identifier: GPL-3.0-or-later
// A SoapySDR driver that replays a recording at its true pace, round and round, in place of a radio.
//
// Besides those of replay.h, its device arguments are:
//   file2        a second antenna's samples, which give it a second receiver
//   overflow_at  loses overflow_for seconds (0.1) at this time
//   vanish_at    stops answering at this time, by vanish = timeout, error or abort
//   clock        1 dates the samples, as a USRP does
//   max_rate     the highest rate accepted; real_rate is what it then truly runs at
//   share        loses all but this share of the samples from lose_from on, unreported
//   warn         a warning to log; sound_card=1 adds an audio device
//   acts_as      follows that driver's source:
//     pluto      lists filters up to 10 MHz, but takes any; narrow takes none wider
//     lime       has its ports, a clock, and the stream argument alignPhase
//     bladerf    has a clock, and holds as many samples as its stream arguments say; 0.4.1 has no `meta`
//     hackrf     has three gains, and turns the amplifier on only while it streams
//     n210       has a 100 MHz clock
//     usb2       logs as a B200 on USB 2 does, and takes a moment to load its FPGA
//     denied     is not found, and says why only in its log, as UHD does
// It hands over whole transfers, and overflows when 15 (or `transfers`) have not been read.
// REPLAY_DRIVER in the environment gives the name under which SoapySDR knows it.

#include "replay.h"

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.h>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>

#include <iostream>
#include <thread>

namespace {

using replay::Clock;
using replay::kNever;
using replay::Seconds;
using SoapySDR::Kwargs;

constexpr double kTransfersHeld = 15;
constexpr double kTransferSeconds = 131072 / 20e6;

class Replay : public SoapySDR::Device, public replay::Args {
public:
    explicit Replay(const Kwargs& args) : Args(args)
    {
        antennas_.emplace_back(*this);
        if (!text("file2").empty())
            antennas_.emplace_back(*this, "file2");
        if (!text("num_recv_frames").empty())
            log("num_recv_frames", text("num_recv_frames"));
        if (acts_as("usb2")) {
            std::cerr << "[INFO] [B200] Loading FPGA image: usrp_b200_fpga.bin...\n";
            std::this_thread::sleep_for(Seconds(0.3));
            std::cerr << "[INFO] [B200] Operating over USB 2.\n";
        }
    }

    std::string getDriverKey() const override { return "replay"; }
    std::string getHardwareKey() const override { return "Replay"; }
    size_t getNumChannels(int direction) const override
    {
        return direction == SOAPY_SDR_RX ? antennas_.size() : 0;
    }
    bool hasHardwareTime(const std::string&) const override
    {
        return number("clock", 0) != 0 || acts_as("lime") || acts_as("bladerf");
    }

    std::vector<std::string> listAntennas(int, size_t) const override
    {
        if (acts_as("lime"))
            return {"NONE", "LNAH", "LNAL", "LNAW"};
        return {"TX/RX", "RX2"};
    }
    void setAntenna(int, size_t channel, const std::string& name) override
    {
        log(of(channel, "antenna"), name);
    }
    std::string getAntenna(int, size_t) const override { return "TX/RX"; }

    std::vector<std::string> listGains(int, size_t) const override
    {
        if (acts_as("hackrf"))
            return {"LNA", "AMP", "VGA"};
        return {"PGA"};
    }
    void setGain(int, size_t channel, const std::string& name, double gain) override
    {
        if (name != "AMP" || active_)
            log(of(channel, name), gains_[name] = std::floor(gain));
    }
    double getGain(int, size_t, const std::string& name) const override { return gains_.at(name); }
    SoapySDR::Range getGainRange(int, size_t, const std::string& name) const override
    {
        return {0, name == "LNA" ? 40.0 : name == "VGA" ? 62.0 : name == "AMP" ? 14.0 : 76.0};
    }

    std::vector<std::string> listFrequencies(int, size_t) const override { return {"RF"}; }
    void setFrequency(int, size_t channel, const std::string& name, double freq, const Kwargs&) override
    {
        if (name == "RF")
            log(of(channel, "freq"), freq_ = std::floor(freq));
    }
    double getFrequency(int, size_t, const std::string& name) const override
    {
        return name == "RF" ? freq_ : 0;
    }
    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string& name) const override
    {
        return {{0, name == "RF" ? 7.25e9 : 0}};
    }

    void setSampleRate(int, size_t, double rate) override
    {
        log("rate", rate_ = number("real_rate", std::min(rate, number("max_rate", 20e6))));
    }
    double getSampleRate(int, size_t) const override { return rate_; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override
    {
        return {{1e6, number("max_rate", 20e6)}};
    }
    double getMasterClockRate() const override { return acts_as("n210") ? 100e6 : 0; }
    void setBandwidth(int, size_t, double width) override { log("bandwidth", bandwidth_ = width); }
    double getBandwidth(int, size_t) const override { return bandwidth_; }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override
    {
        return {{1.75e6, acts_as("pluto") || acts_as("narrow") ? 10e6 : 28e6}};
    }

    std::vector<std::string> getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    SoapySDR::ArgInfoList getStreamArgsInfo(int, size_t) const override
    {
        std::vector<std::string> keys;
        if (acts_as("bladerf"))
            keys = {"buffers", "buflen", "transfers"};
        if (acts_as("lime"))
            keys = {"latency", "alignPhase"};
        SoapySDR::ArgInfoList infos(keys.size());
        for (size_t index = 0; index < keys.size(); ++index)
            infos[index].key = keys[index];
        return infos;
    }
    SoapySDR::Stream* setupStream(int, const std::string& format, const std::vector<size_t>& channels,
                                  const Kwargs& args) override
    {
        streamed_ = std::max<size_t>(channels.size(), 1);
        for (const auto& [key, value] : args)
            log("stream_" + key, value);
        if (acts_as("bladerf"))
            buffered_ = Args(args).number("buffers", 32) * Args(args).number("buflen", 4096);
        if (format != SOAPY_SDR_CF32)
            throw std::runtime_error("the replay driver gives CF32 only");
        return reinterpret_cast<SoapySDR::Stream*>(this);
    }
    size_t getStreamMTU(SoapySDR::Stream*) const override { return static_cast<size_t>(transfer()); }
    int deactivateStream(SoapySDR::Stream*, int, long long) override
    {
        active_ = false;
        return has_vanished() ? SOAPY_SDR_STREAM_ERROR : 0;
    }
    int activateStream(SoapySDR::Stream*, int, long long, size_t) override
    {
        active_ = true;
        start_ = Clock::now();
        if (!text("warn").empty())
            SoapySDR::log(SOAPY_SDR_WARNING, text("warn"));
        log("started", Seconds(start_.time_since_epoch()).count());
        return 0;
    }

    int readStream(SoapySDR::Stream*, void* const* buffers, size_t room, int& flags, long long& time_ns,
                   long timeout_us) override
    {
        if (!active_ || has_vanished())
            return fail(timeout_us);
        const int64_t taken = samples(Seconds(Clock::now() - start_).count()) / transfer() * transfer();
        if (!overflowed_ && position_ >= samples(number("overflow_at", kNever))) {
            overflowed_ = true;
            return skip_to(position_ + samples(number("overflow_for", 0.1)));
        }
        const double transfers = buffered_ > 0 ? buffered_ / static_cast<double>(transfer()) : kTransfersHeld;
        const auto held = static_cast<int64_t>(number("transfers", transfers)) * transfer();
        if (taken - position_ > held + transfer())
            return skip_to(taken - held);
        if (position_ % transfer() == 0 && position_ >= samples(number("lose_from", 0)))
            position_ += transfer() * std::llround(1 / number("share", 1) - 1);
        const int64_t transfer_end = (position_ / transfer() + 1) * transfer();
        std::this_thread::sleep_until(start_ + Seconds(static_cast<double>(transfer_end) / rate_));
        const int64_t count = std::min(static_cast<int64_t>(room), transfer_end - position_);
        const bool dated = hasHardwareTime("");
        flags = dated ? SOAPY_SDR_HAS_TIME : 0;
        time_ns = dated ? std::llround((5 + static_cast<double>(position_) / rate_) * 1e9) : 0;
        for (size_t channel = 0; channel < streamed_; ++channel)
            antennas_[channel].fill(static_cast<std::complex<float>*>(buffers[channel]), position_, count,
                                    {rate_, freq_, gains_.at("PGA")});
        position_ += count;
        return static_cast<int>(count);
    }

private:
    static std::string of(size_t channel, const std::string& key) { return channel == 0 ? key : key + "2"; }
    bool acts_as(const std::string& radio) const { return text("acts_as") == radio; }
    int64_t samples(double seconds) const { return std::llround(seconds * rate_); }
    int64_t transfer() const { return samples(kTransferSeconds); }
    bool has_vanished() const { return position_ >= samples(number("vanish_at", kNever)); }

    int skip_to(int64_t position)
    {
        log("lost", position - position_);
        position_ = position;
        return SOAPY_SDR_OVERFLOW;
    }

    int fail(long timeout_us) const
    {
        if (active_ && text("vanish") == "abort")
            std::_Exit(134);
        if (active_ && text("vanish") == "error")
            return SOAPY_SDR_STREAM_ERROR;
        std::this_thread::sleep_for(std::chrono::microseconds(timeout_us));
        return SOAPY_SDR_TIMEOUT;
    }

    std::vector<replay::Air> antennas_;
    size_t streamed_ = 1;
    double buffered_ = 0;
    std::map<std::string, double> gains_{{"LNA", 0}, {"AMP", 0}, {"VGA", 0}, {"PGA", 0}};
    double freq_ = 0;
    double bandwidth_ = 0;
    double rate_ = 1e6;
    Clock::time_point start_;
    int64_t position_ = 0;
    bool active_ = false;
    bool overflowed_ = false;
};

SoapySDR::KwargsList find(const Kwargs& args)
{
    const replay::Args all(args);
    if (all.text("acts_as") == "denied")
        std::cerr << "[ERROR] [USB] USB open failed: insufficient permissions.\n";
    if (all.text("file").empty() || all.text("acts_as") == "denied")
        return {};
    Kwargs device = args;
    device["label"] = "Replay " + all.text("acts_as");
    return {device};
}

SoapySDR::Device* make(const Kwargs& args) { return new Replay(args); }

const char* driver_name()
{
    const char* name = std::getenv("REPLAY_DRIVER");
    return name != nullptr ? name : "replay";
}

const SoapySDR::Registry registration(driver_name(), &find, &make, SOAPY_SDR_ABI_VERSION);

SoapySDR::KwargsList find_sound_card(const Kwargs& args)
{
    return SoapySDR::KwargsList(replay::Args(args).text("sound_card").size());
}

SoapySDR::Device* make_sound_card(const Kwargs& /*args*/)
{
    throw std::runtime_error("opened the sound card");
}

const SoapySDR::Registry sound_card("audio", &find_sound_card, &make_sound_card, SOAPY_SDR_ABI_VERSION);

} // namespace

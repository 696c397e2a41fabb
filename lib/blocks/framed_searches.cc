// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/step_block.h"
#include "core/require.h"
#include "core/trellis/bcjr.h"
#include "core/trellis/frame_viterbi.h"

#include <gnuradio/buffer.h>
#include <gnuradio/deeptrellis/searches.h>
#include <gnuradio/io_signature.h>
#include <volk/volk.h>

namespace gr::deeptrellis {
namespace {

using gr::trellis::siso_type_t;
using SampleType = combined_search::sample_type;

/// gr-trellis's cost for what is impossible. Its blocks would turn an infinity into NaN.
constexpr float stock_infinity = 1e9F;

struct Settings {
    trellis_tables tables;
    int steps;
    int start;
    int end;
    bool on_inputs = true;
    bool on_outputs = false;
    siso_type_t type = gr::trellis::TRELLIS_MIN_SUM;

    bool combined = false; ///< takes samples, and not costs
    SampleType samples = SampleType::float32;
    int dimensions = 1;
    std::vector<gr_complex> points{};
    digital::trellis_metric_type_t metric = digital::TRELLIS_EUCLIDEAN;

    /// The costs or samples of a step.
    int observed() const { return combined ? dimensions : tables.outputs; }
    size_t floats() const { return samples == SampleType::complex64 ? 2 * observed() : observed(); }
    size_t points_needed() const { return combined ? static_cast<size_t>(tables.outputs) * dimensions : 0; }
};

Settings combining(Settings settings, SampleType samples, int dimensions,
                   const std::vector<gr_complex>& points, digital::trellis_metric_type_t metric)
{
    settings.combined = true;
    settings.samples = samples;
    settings.dimensions = dimensions;
    settings.points = points;
    settings.metric = metric;
    return settings;
}

int size_of(SampleType samples)
{
    return samples == SampleType::int16 ? 2 : samples == SampleType::complex64 ? 8 : 4;
}

/// Points that are missing, as they may be between two setters, count as 0.
std::optional<trellis::CostTable> cost_table(const Settings& settings)
{
    if (!settings.combined)
        return {};
    constexpr size_t kMaxPoints = size_t{1} << 22;
    constexpr int kMaxDimensions = 1 << 16;
    const size_t outputs = settings.tables.outputs;
    const int dimensions = settings.dimensions;
    const int most = std::min(kMaxDimensions, static_cast<int>(kMaxPoints / outputs));
    require(dimensions >= 1 && dimensions <= most, "D must be 1 to ", most, " on this trellis, not ",
            dimensions);
    const bool euclidean = settings.metric == digital::TRELLIS_EUCLIDEAN;
    require(euclidean || settings.metric == digital::TRELLIS_HARD_SYMBOL,
            "TYPE must be TRELLIS_EUCLIDEAN or TRELLIS_HARD_SYMBOL; gr-trellis has no other either");
    using Term = trellis::CostTable::Term;
    trellis::CostTable table(euclidean ? Term::distance : Term::nearest, outputs, settings.floats());
    const size_t parts = settings.floats() / dimensions;
    for (size_t at = 0; at < std::min(settings.points.size(), settings.points_needed()); ++at) {
        const gr_complex point = settings.points[at];
        require(std::abs(point) < 1e15F, "TABLE must be finite, and under 1e15");
        for (size_t part = 0; part < parts; ++part)
            table.entry(at % dimensions * parts + part, at / dimensions) =
                part == 0 ? point.real() : point.imag();
    }
    return table;
}

class framed_search_impl : virtual public combined_search {
public:
    explicit framed_search_impl(Settings settings) : d_settings(std::move(settings)) {}

    gr::trellis::fsm FSM() const override
    {
        const trellis_tables& tables = d_settings.tables;
        return {tables.inputs, static_cast<int>(tables.output.size()) / tables.inputs, tables.outputs,
                tables.next_state, tables.output};
    }
    int K() const override { return d_settings.steps; }
    int S0() const override { return d_settings.start; }
    int SK() const override { return d_settings.end; }
    void set_FSM(const trellis_tables& FSM) override { change(&Settings::tables, FSM); }
    void set_K(int K) override { change(&Settings::steps, K); }
    void set_S0(int S0) override { change(&Settings::start, S0); }
    void set_SK(int SK) override { change(&Settings::end, SK); }

    int D() const override { return d_settings.dimensions; }
    std::vector<gr_complex> TABLE() const override { return d_settings.points; }
    digital::trellis_metric_type_t TYPE() const override { return d_settings.metric; }
    void set_D(int D) override { change(&Settings::dimensions, D); }
    void set_TABLE(const std::vector<gr_complex>& TABLE) override { change(&Settings::points, TABLE); }
    void set_TYPE(digital::trellis_metric_type_t TYPE) override { change(&Settings::metric, TYPE); }

    bool start() override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        d_running = true;
        // A flowgraph that is locked and unlocked keeps its buffers, though a setter may have run in between.
        try {
            require_buffers(d_settings);
        } catch (const std::invalid_argument& error) {
            d_logger->error("{:s}", error.what());
            if (d_stopped_with)
                adopt(*d_stopped_with);
        }
        size_calls();
        return true;
    }

    bool stop() override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        d_running = false;
        d_stopped_with = d_settings;
        size_calls();
        return true;
    }

    /// Checks the first settings, which unlike those between two setters must allow a path and fill the
    /// table.
    void set_up()
    {
        adopt(d_settings);
        checked(d_settings.tables).require_path(d_settings.start, d_settings.end, d_settings.steps);
        require(d_settings.points.size() >= d_settings.points_needed(),
                "TABLE needs D entries for each output symbol, which is ", d_settings.points_needed(),
                ", not ", d_settings.points.size());
    }

protected:
    /// Replaces the search, or throws and leaves it.
    virtual void build(const trellis::Trellis& trellis, const Settings& settings,
                       std::optional<trellis::CostTable> table) = 0;

    template <typename Value>
    void change(Value Settings::*field, const Value& value)
    {
        const gr::thread::scoped_lock lock(d_setlock);
        Settings settings = d_settings;
        settings.*field = value;
        adopt(settings, d_running);
    }

    /// The items of a step on an input port, and on an output.
    virtual int input_items(const Settings& settings, size_t port) const = 0;
    virtual int output_items(const Settings& settings) const = 0;
    int input_items(size_t port) const { return input_items(d_settings, port); }

    /// The frames that the call has room and input for. A setter may have run since the forecast.
    int frames_in(int noutput_items, const gr_vector_int& available) const
    {
        int steps = noutput_items / d_width;
        for (size_t port = 0; port < available.size(); ++port)
            steps = std::min(steps, available[port] / input_items(port));
        return steps / d_settings.steps;
    }

    int conclude(int frames, size_t ports)
    {
        if (frames > 0 && std::exchange(d_table_short, false))
            d_logger->warn("TABLE has {:d} entries but needs {:d}: the rest count as 0 until it is set",
                           d_settings.points.size(), d_settings.points_needed());
        for (size_t port = 0; port < ports; ++port)
            consume(static_cast<int>(port), frames * d_settings.steps * input_items(port));
        return frames * d_settings.steps * d_width;
    }

    Settings d_settings;

private:
    /// A frame that outgrew a buffer would end the block, or leave it waiting for ever.
    void require_buffers(const Settings& settings)
    {
        size_t room = is_set_max_noutput_items() ? max_noutput_items() : max_frame_items;
        for (int port = 0; port < detail()->noutputs(); ++port)
            room = std::min<size_t>(room, detail()->output(port)->bufsize() / 2);
        size_t most = room / std::max(output_items(settings), 1);
        for (int port = 0; port < detail()->ninputs(); ++port) {
            const buffer_sptr buffer = detail()->input(port)->buffer();
            // The block before may itself wait for room for a frame of its own.
            const size_t its_frame =
                std::min<size_t>(buffer->link()->output_multiple(), buffer->bufsize() / 2);
            most = std::min(most, (buffer->bufsize() - its_frame) / input_items(settings, port));
        }
        require(static_cast<size_t>(settings.steps) <= most, "frames of K = ", settings.steps,
                " steps do not fit the running flowgraph's buffers, which hold ", most,
                " with these settings: the last settings stay. Stop the flowgraph to change them");
    }

    void adopt(const Settings& settings, bool must_fit = false)
    {
        const trellis::Trellis trellis = checked(settings.tables);
        auto table = cost_table(settings);
        const size_t most = max_frame_items / (trellis.inputs() + settings.floats());
        require(settings.steps >= 1 && static_cast<size_t>(settings.steps) <= most, "K must be 1 to ", most,
                " on this trellis, not ", settings.steps);
        trellis.require_state("start", std::max(settings.start, -1));
        trellis.require_state("end", std::max(settings.end, -1));
        if (must_fit)
            require_buffers(settings);
        build(trellis, settings, std::move(table));
        d_width = output_items(settings);
        d_table_short = settings.points.size() < settings.points_needed();
        d_settings = settings;
        // gr-trellis reads every negative state as unknown.
        d_settings.start = std::max(settings.start, -1);
        d_settings.end = std::max(settings.end, -1);
        set_relative_rate(d_width, std::max(input_items(0), input_items(1)));
        size_calls();
    }

    /// Buffers are sized from the output multiple before start(). Asking for many frames until then gives
    /// calls that fill the SIMD lanes, while a single frame still goes through at once.
    void size_calls()
    {
        constexpr int kRoomyItems = 1 << 18;
        constexpr int kMostItems = 1 << 21;
        constexpr int kMostLanes = 16;
        const int frame_items = d_settings.steps * std::max({input_items(0), input_items(1), d_width});
        const int frames =
            std::max({1, kRoomyItems / frame_items, std::min(kMostLanes, kMostItems / frame_items)});
        set_output_multiple(d_settings.steps * d_width * (d_running ? 1 : frames));
        // GNU Radio takes the last run's buffer for the most that the next run, or a call in it, may have.
        for (int port = 0; !d_running && detail() && port < detail()->noutputs(); ++port) {
            if (max_output_buffer(port) < long{d_settings.steps} * d_width * std::max(frames, 2)) {
                set_max_output_buffer(port, -1);
                unset_max_noutput_items();
            }
        }
    }

    void forecast(int /*noutput_items*/, gr_vector_int& required) override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        for (size_t port = 0; port < required.size(); ++port)
            required[port] = d_settings.steps * input_items(port);
    }

    int d_width = 1;
    std::optional<Settings> d_stopped_with;
    bool d_running = false;
    bool d_table_short = false;
};

class ViterbiBlock : public viterbi_b, public viterbi_x, public viterbi_combined, public framed_search_impl {
public:
    ViterbiBlock(const std::string& name, const Settings& settings, size_t output_size)
        : gr::block(name, io_signature::make(1, -1, size_of(settings.samples)),
                    io_signature::make(1, -1, static_cast<int>(output_size))),
          framed_search_impl(settings), output_size_(output_size)
    {
    }

private:
    void build(const trellis::Trellis& trellis, const Settings& settings,
               std::optional<trellis::CostTable> table) override
    {
        auto search = std::make_unique<trellis::FrameViterbi>(trellis, std::move(table));
        search->require_room(settings.steps);
        search_ = std::move(search);
    }

    int input_items(const Settings& settings, size_t /*port*/) const override { return settings.observed(); }
    int output_items(const Settings& /*settings*/) const override { return 1; }
    bool check_topology(int inputs, int outputs) override { return inputs == outputs; }

    int general_work(int noutput_items, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        const int frames = frames_in(noutput_items, available);
        const size_t steps = static_cast<size_t>(frames) * d_settings.steps;
        for (size_t port = 0; port < inputs.size(); ++port) {
            uint8_t* bytes =
                output_size_ == 1 ? static_cast<uint8_t*>(outputs[port]) : trellis::room_for(bytes_, steps);
            search_->decode(as_floats(inputs[port], steps * d_settings.floats()), frames, d_settings.steps,
                            d_settings.start, d_settings.end, bytes);
            if (output_size_ == 2)
                std::copy_n(bytes, steps, static_cast<int16_t*>(outputs[port]));
            else if (output_size_ == 4)
                std::copy_n(bytes, steps, static_cast<int32_t*>(outputs[port]));
        }
        return conclude(frames, inputs.size());
    }

    const float* as_floats(const void* samples, size_t count)
    {
        if (d_settings.samples == SampleType::int16)
            volk_16i_s32f_convert_32f(trellis::room_for(floats_, count), static_cast<const int16_t*>(samples),
                                      1, count);
        else if (d_settings.samples == SampleType::int32)
            volk_32i_s32f_convert_32f(trellis::room_for(floats_, count), static_cast<const int32_t*>(samples),
                                      1, count);
        else
            return static_cast<const float*>(samples);
        return floats_.data();
    }

    size_t output_size_;
    std::unique_ptr<trellis::FrameViterbi> search_;
    std::vector<float> floats_;
    std::vector<uint8_t> bytes_;
};

class SisoBlock : public siso_combined_f, public framed_search_impl {
public:
    explicit SisoBlock(const Settings& settings)
        : gr::block(settings.combined ? "siso_combined_f" : "siso_f",
                    io_signature::make(2, -1, sizeof(float)), io_signature::make(1, -1, sizeof(float))),
          framed_search_impl(settings)
    {
    }

    bool POSTI() const override { return d_settings.on_inputs; }
    bool POSTO() const override { return d_settings.on_outputs; }
    siso_type_t SISO_TYPE() const override { return d_settings.type; }
    void set_POSTI(bool POSTI) override { change(&Settings::on_inputs, POSTI); }
    void set_POSTO(bool POSTO) override { change(&Settings::on_outputs, POSTO); }
    void set_SISO_TYPE(siso_type_t SISO_TYPE) override { change(&Settings::type, SISO_TYPE); }

private:
    void build(const trellis::Trellis& trellis, const Settings& settings,
               std::optional<trellis::CostTable> table) override
    {
        using trellis::Report;
        const bool max_log = settings.type == gr::trellis::TRELLIS_MIN_SUM;
        require(settings.on_inputs || settings.on_outputs, "POSTI and POSTO cannot both be false");
        require(max_log || settings.type == gr::trellis::TRELLIS_SUM_PRODUCT,
                "SISO_TYPE must be TRELLIS_MIN_SUM or TRELLIS_SUM_PRODUCT, not ", settings.type);
        const Report report = !settings.on_outputs ? Report::inputs
                              : settings.on_inputs ? Report::inputs_then_outputs
                                                   : Report::outputs;
        auto search = std::make_unique<trellis::Bcjr>(
            trellis, trellis::BcjrOptions{report, max_log, true, true, stock_infinity}, std::move(table));
        search->require_room(settings.steps);
        search_ = std::move(search);
    }

    int input_items(const Settings& settings, size_t port) const override
    {
        return port % 2 == 0 ? settings.tables.inputs : settings.observed();
    }
    int output_items(const Settings& settings) const override
    {
        return (settings.on_inputs ? settings.tables.inputs : 0) +
               (settings.on_outputs ? settings.tables.outputs : 0);
    }
    bool check_topology(int inputs, int outputs) override { return inputs == 2 * outputs; }

    int general_work(int noutput_items, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        const int frames = frames_in(noutput_items, available);
        for (size_t port = 0; port < outputs.size(); ++port)
            search_->run(static_cast<const float*>(inputs[2 * port + 1]),
                         static_cast<const float*>(inputs[2 * port]), frames, d_settings.steps,
                         d_settings.start, d_settings.end, static_cast<float*>(outputs[port]));
        return conclude(frames, inputs.size());
    }

    std::unique_ptr<trellis::Bcjr> search_;
};

std::shared_ptr<ViterbiBlock> make_viterbi(const Settings& settings, size_t output_size)
{
    require(output_size == 1 || output_size == 2 || output_size == 4,
            "output_size must be 1, 2 or 4 bytes, not ", output_size);
    std::string name = "viterbi_";
    if (settings.combined)
        name += std::string("combined_") + "sifc"[static_cast<int>(settings.samples)];
    auto block =
        gnuradio::make_block_sptr<ViterbiBlock>(name + "bsi"[output_size / 2], settings, output_size);
    block->set_up();
    return block;
}

std::shared_ptr<SisoBlock> make_siso(const Settings& settings)
{
    auto block = gnuradio::make_block_sptr<SisoBlock>(settings);
    block->set_up();
    return block;
}

} // namespace

viterbi_b::sptr viterbi_b::make(const trellis_tables& FSM, int K, int S0, int SK)
{
    return make_viterbi({FSM, K, S0, SK}, 1);
}

viterbi_x::sptr viterbi_x::make(size_t output_size, const trellis_tables& FSM, int K, int S0, int SK)
{
    return make_viterbi({FSM, K, S0, SK}, output_size);
}

viterbi_combined::sptr viterbi_combined::make(sample_type samples, size_t output_size,
                                              const trellis_tables& FSM, int K, int S0, int SK, int D,
                                              const std::vector<gr_complex>& TABLE,
                                              digital::trellis_metric_type_t TYPE)
{
    return make_viterbi(combining({FSM, K, S0, SK}, samples, D, TABLE, TYPE), output_size);
}

siso_f::sptr siso_f::make(const trellis_tables& FSM, int K, int S0, int SK, bool POSTI, bool POSTO,
                          siso_type_t SISO_TYPE)
{
    return make_siso({FSM, K, S0, SK, POSTI, POSTO, SISO_TYPE});
}

siso_combined_f::sptr siso_combined_f::make(const trellis_tables& FSM, int K, int S0, int SK, bool POSTI,
                                            bool POSTO, siso_type_t SISO_TYPE, int D,
                                            const std::vector<gr_complex>& TABLE,
                                            digital::trellis_metric_type_t TYPE)
{
    return make_siso(
        combining({FSM, K, S0, SK, POSTI, POSTO, SISO_TYPE}, sample_type::float32, D, TABLE, TYPE));
}

} // namespace gr::deeptrellis

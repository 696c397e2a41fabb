#include "blocks/step_block.h"
#include "core/require.h"
#include "core/trellis/bcjr.h"
#include "core/trellis/viterbi.h"

#include <gnuradio/deeptrellis/searches.h>
#include <gnuradio/io_signature.h>

namespace gr::deeptrellis {
namespace {

using gr::trellis::siso_type_t;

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
};

class framed_search_impl : virtual public framed_search {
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

    bool start() override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        d_running = true;
        size_calls();
        return true;
    }

    bool stop() override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        d_running = false;
        size_calls();
        return true;
    }

    /// Checks the first settings, which unlike those between two setters must allow a path.
    void set_up()
    {
        adopt(d_settings);
        checked(d_settings.tables).require_path(d_settings.start, d_settings.end, d_settings.steps);
    }

protected:
    /// Replaces the search, or throws and leaves it. Returns the output items of a step.
    virtual size_t build(const trellis::Trellis& trellis, const Settings& settings) = 0;

    template <typename Value>
    void change(Value Settings::*field, const Value& value)
    {
        const gr::thread::scoped_lock lock(d_setlock);
        Settings settings = d_settings;
        settings.*field = value;
        adopt(settings);
    }

    /// The items of a step on an input port.
    virtual int input_items(size_t port) const = 0;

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
        for (size_t port = 0; port < ports; ++port)
            consume(static_cast<int>(port), frames * d_settings.steps * input_items(port));
        return frames * d_settings.steps * d_width;
    }

    Settings d_settings;

private:
    void adopt(const Settings& settings)
    {
        const trellis::Trellis trellis = checked(settings.tables);
        const size_t most = max_frame_items / (trellis.inputs() + trellis.outputs());
        require(settings.steps >= 1 && static_cast<size_t>(settings.steps) <= most, "K must be 1 to ", most,
                " on this trellis, not ", settings.steps);
        trellis.require_state("start", std::max(settings.start, -1));
        trellis.require_state("end", std::max(settings.end, -1));
        d_width = static_cast<int>(build(trellis, settings));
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
        constexpr int roomy_items = 1 << 18;
        const int frame_items = d_settings.steps * std::max({input_items(0), input_items(1), d_width});
        set_output_multiple(d_settings.steps * d_width *
                            (d_running ? 1 : std::max(1, roomy_items / frame_items)));
    }

    void forecast(int /*noutput_items*/, gr_vector_int& required) override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        for (size_t port = 0; port < required.size(); ++port)
            required[port] = d_settings.steps * input_items(port);
    }

    int d_width = 1;
    bool d_running = false;
};

class viterbi_b_impl : public viterbi_b, public framed_search_impl {
public:
    explicit viterbi_b_impl(const Settings& settings)
        : gr::block("viterbi_b", io_signature::make(1, -1, sizeof(float)), io_signature::make(1, -1, 1)),
          framed_search_impl(settings)
    {
    }

private:
    size_t build(const trellis::Trellis& trellis, const Settings& settings) override
    {
        auto search = std::make_unique<trellis::FrameViterbi>(trellis);
        search->require_room(settings.steps);
        d_search = std::move(search);
        return 1;
    }

    int input_items(size_t /*port*/) const override { return d_settings.tables.outputs; }
    bool check_topology(int inputs, int outputs) override { return inputs == outputs; }

    int general_work(int noutput_items, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        const int frames = frames_in(noutput_items, available);
        for (size_t port = 0; port < inputs.size(); ++port)
            d_search->decode(static_cast<const float*>(inputs[port]), frames, d_settings.steps,
                             d_settings.start, d_settings.end, static_cast<uint8_t*>(outputs[port]));
        return conclude(frames, inputs.size());
    }

    std::unique_ptr<trellis::FrameViterbi> d_search;
};

class siso_f_impl : public siso_f, public framed_search_impl {
public:
    explicit siso_f_impl(const Settings& settings)
        : gr::block("siso_f", io_signature::make(2, -1, sizeof(float)),
                    io_signature::make(1, -1, sizeof(float))),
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
    size_t build(const trellis::Trellis& trellis, const Settings& settings) override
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
            trellis, trellis::BcjrOptions{report, max_log, true, true, stock_infinity});
        search->require_room(settings.steps);
        d_search = std::move(search);
        return d_search->width();
    }

    int input_items(size_t port) const override
    {
        return port % 2 == 0 ? d_settings.tables.inputs : d_settings.tables.outputs;
    }
    bool check_topology(int inputs, int outputs) override { return inputs == 2 * outputs; }

    int general_work(int noutput_items, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        const gr::thread::scoped_lock lock(d_setlock);
        const int frames = frames_in(noutput_items, available);
        for (size_t port = 0; port < outputs.size(); ++port)
            d_search->run(static_cast<const float*>(inputs[2 * port + 1]),
                          static_cast<const float*>(inputs[2 * port]), frames, d_settings.steps,
                          d_settings.start, d_settings.end, static_cast<float*>(outputs[port]));
        return conclude(frames, inputs.size());
    }

    std::unique_ptr<trellis::Bcjr> d_search;
};

} // namespace

viterbi_b::sptr viterbi_b::make(const trellis_tables& FSM, int K, int S0, int SK)
{
    auto block = gnuradio::make_block_sptr<viterbi_b_impl>(Settings{FSM, K, S0, SK});
    block->set_up();
    return block;
}

siso_f::sptr siso_f::make(const trellis_tables& FSM, int K, int S0, int SK, bool POSTI, bool POSTO,
                          siso_type_t SISO_TYPE)
{
    auto block = gnuradio::make_block_sptr<siso_f_impl>(Settings{FSM, K, S0, SK, POSTI, POSTO, SISO_TYPE});
    block->set_up();
    return block;
}

} // namespace gr::deeptrellis

// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Trellis searches. Costs are -ln p, one float for each output symbol of each step. Infinity bars a branch,
// and a NaN erases its step. A state of -1 is one that is not known.

#include <gnuradio/block.h>
#include <gnuradio/deeptrellis/api.h>
#include <gnuradio/deeptrellis/trellis_tables.h>
#include <gnuradio/digital/metric_type.h>
#include <gnuradio/trellis/siso_type.h>

namespace gr::deeptrellis {

/// What the replacements for gr-trellis's blocks share: frames of K steps from state S0 to state SK.
class DEEPTRELLIS_API framed_search : virtual public gr::block {
public:
    virtual gr::trellis::fsm FSM() const = 0;
    virtual int K() const = 0;
    virtual int S0() const = 0;
    virtual int SK() const = 0;
    virtual void set_FSM(const trellis_tables& FSM) = 0;
    virtual void set_K(int K) = 0;
    virtual void set_S0(int S0) = 0;
    virtual void set_SK(int SK) = 0;
};

/// Replaces trellis::viterbi_b.
class DEEPTRELLIS_API viterbi_b : virtual public framed_search {
public:
    using sptr = std::shared_ptr<viterbi_b>;
    static sptr make(const trellis_tables& FSM, int K, int S0, int SK);
};

/// Replaces trellis::siso_f: priors and costs in, extrinsic costs out.
class DEEPTRELLIS_API siso_f : virtual public framed_search {
public:
    using sptr = std::shared_ptr<siso_f>;
    static sptr make(const trellis_tables& FSM, int K, int S0, int SK, bool POSTI, bool POSTO,
                     gr::trellis::siso_type_t SISO_TYPE);

    virtual bool POSTI() const = 0;
    virtual bool POSTO() const = 0;
    virtual gr::trellis::siso_type_t SISO_TYPE() const = 0;
    virtual void set_POSTI(bool POSTI) = 0;
    virtual void set_POSTO(bool POSTO) = 0;
    virtual void set_SISO_TYPE(gr::trellis::siso_type_t SISO_TYPE) = 0;
};

/// Replaces trellis::viterbi_b, viterbi_s and viterbi_i, whose outputs have 1, 2 and 4 bytes.
class DEEPTRELLIS_API viterbi_x : virtual public framed_search {
public:
    using sptr = std::shared_ptr<viterbi_x>;
    static sptr make(size_t output_size, const trellis_tables& FSM, int K, int S0, int SK);
};

/// A search that takes D samples a step, and makes its costs from their distance to the D entries that TABLE
/// has for each output symbol. The imaginary parts of TABLE count only for complex samples.
class DEEPTRELLIS_API combined_search : virtual public framed_search {
public:
    enum class sample_type { int16, int32, float32, complex64 };

    virtual int D() const = 0;
    virtual std::vector<gr_complex> TABLE() const = 0;
    virtual digital::trellis_metric_type_t TYPE() const = 0;
    virtual void set_D(int D) = 0;
    virtual void set_TABLE(const std::vector<gr_complex>& TABLE) = 0;
    virtual void set_TYPE(digital::trellis_metric_type_t TYPE) = 0;
};

/// Replaces the twelve trellis::viterbi_combined blocks.
class DEEPTRELLIS_API viterbi_combined : virtual public combined_search {
public:
    using sptr = std::shared_ptr<viterbi_combined>;
    static sptr make(sample_type samples, size_t output_size, const trellis_tables& FSM, int K, int S0,
                     int SK, int D, const std::vector<gr_complex>& TABLE,
                     digital::trellis_metric_type_t TYPE);
};

/// Replaces trellis::siso_combined_f: priors and real samples in, extrinsic costs out.
class DEEPTRELLIS_API siso_combined_f : virtual public siso_f, virtual public combined_search {
public:
    using sptr = std::shared_ptr<siso_combined_f>;
    static sptr make(const trellis_tables& FSM, int K, int S0, int SK, bool POSTI, bool POSTO,
                     gr::trellis::siso_type_t SISO_TYPE, int D, const std::vector<gr_complex>& TABLE,
                     digital::trellis_metric_type_t TYPE);
};

/// Viterbi on an endless stream. An input leaves after `depth` to 4 * `depth` steps, or when the stream ends.
/// A depth of 0 has one picked. Without traceback it follows Algorithm 1 of the ViterbiNet paper.
class DEEPTRELLIS_API viterbi_stream : virtual public gr::block {
public:
    using sptr = std::shared_ptr<viterbi_stream>;
    static sptr make(const trellis_tables& trellis, int depth = 0, int start = -1, bool traceback = true);
};

/// Viterbi on frames of any length, each marked by a tag that gives its number of floats.
class DEEPTRELLIS_API viterbi_tagged : virtual public gr::block {
public:
    using sptr = std::shared_ptr<viterbi_tagged>;
    static sptr make(const trellis_tables& trellis, const std::string& length_tag_key = "packet_len",
                     int start = -1, int end = -1, bool traceback = true);
};

/// Viterbi on PDUs of costs. Gives a PDU for each of the best paths, with `list_rank` and `path_cost`.
class DEEPTRELLIS_API viterbi_pdu : virtual public gr::block {
public:
    using sptr = std::shared_ptr<viterbi_pdu>;
    static sptr make(const trellis_tables& trellis, int start = -1, int end = -1, int list_size = 1);
};

struct bcjr_options {
    /// Costs of symbols, or soft bits ln P(1)/P(0) with a symbol's top bit first.
    enum class target { inputs, outputs, input_bits, output_bits };

    target on = target::inputs;
    bool extrinsic = false;
    bool max_log = false;
    bool priors = false; ///< adds a second input, with a cost for each input symbol of each step
    int start = -1;
    int end = -1;
    int frame_steps = 0; ///< 0 for an endless stream
    int window = 0;      ///< steps released at a time from an endless stream; 0 has it picked
    int depth = 0;       ///< steps of look-ahead beyond a window; 0 has it picked
};

/// BCJR on frames, or in windows on an endless stream.
class DEEPTRELLIS_API bcjr_f : virtual public gr::block {
public:
    using sptr = std::shared_ptr<bcjr_f>;
    static sptr make(const trellis_tables& trellis, const bcjr_options& options = {});
};

} // namespace gr::deeptrellis

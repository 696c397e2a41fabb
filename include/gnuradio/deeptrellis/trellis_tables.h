// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/trellis/fsm.h>

#include <vector>

namespace gr::deeptrellis {

/// A finite-state machine, with tables indexed by state * inputs + input. A trellis::fsm converts to one, but
/// takes time and memory that grow with the square of its states.
struct trellis_tables {
    trellis_tables(int inputs, int outputs, std::vector<int> next_state, std::vector<int> output)
        : inputs(inputs), outputs(outputs), next_state(std::move(next_state)), output(std::move(output))
    {
    }
    trellis_tables(const gr::trellis::fsm& fsm) : trellis_tables(fsm.I(), fsm.O(), fsm.NS(), fsm.OS()) {}

    int inputs;
    int outputs;
    std::vector<int> next_state;
    std::vector<int> output;
};

} // namespace gr::deeptrellis

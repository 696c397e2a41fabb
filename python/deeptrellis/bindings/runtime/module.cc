#include "blocks/pdu.h"

#include <pybind11/pybind11.h>

#include <boost/thread/exceptions.hpp>

namespace py = pybind11;

PYBIND11_MODULE(_runtime, module)
{
    py::module_::import("gnuradio.gr");
    module.def(
        "wait_for_room",
        [](gr::basic_block& block, const std::string& port) {
            try {
                gr::deeptrellis::pdu::wait_for_room(block, pmt::intern(port));

            } catch (const boost::thread_interrupted&) {
                // The interruption cannot pass through Python, so ask for it again afterwards.
                boost::detail::get_current_thread_data()->interrupt_requested = true;
            }
        },
        py::call_guard<py::gil_scoped_release>());
}

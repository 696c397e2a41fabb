// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings/arrays.h"
#include "blocks/pdu.h"

#include <boost/thread/thread.hpp>

namespace {

py::object plain(const pmt::pmt_t& value)
{
    if (pmt::is_symbol(value))
        return py::str(pmt::symbol_to_string(value));
    if (pmt::is_real(value))
        return py::float_(pmt::to_double(value));
    if (pmt::is_integer(value))
        return py::int_(pmt::to_long(value));
    if (pmt::is_uint64(value))
        return py::int_(pmt::to_uint64(value));
    if (pmt::is_bool(value))
        return py::bool_(pmt::to_bool(value));
    if (pmt::is_u8vector(value)) {
        const std::vector<uint8_t> bytes = pmt::u8vector_elements(value);
        return py::bytes(std::string(bytes.begin(), bytes.end())).attr("hex")();
    }
    return py::module_::import("pmt").attr("to_python")(value);
}

/// pmt.to_python and pmt.to_pmt go through a list, which is many times slower for the usual vectors.
py::object to_python(const pmt::pmt_t& value)
{
    if (pmt::is_u8vector(value))
        return to_array(pmt::u8vector_elements(value));
    if (pmt::is_s32vector(value))
        return to_array(pmt::s32vector_elements(value));
    if (pmt::is_f32vector(value))
        return to_array(pmt::f32vector_elements(value));
    if (pmt::is_c32vector(value))
        return to_array(pmt::c32vector_elements(value));
    return py::module_::import("pmt").attr("to_python")(value);
}

template <typename T>
pmt::pmt_t vector_of(const py::object& value, pmt::pmt_t (*make)(size_t, const T*))
{
    if (!py::isinstance<Array<T>>(value))
        return nullptr;
    const Array<T> array(value);
    return make(array.size(), array.data());
}

pmt::pmt_t to_pmt(const py::object& value)
{
    for (const pmt::pmt_t& vector :
         {vector_of<uint8_t>(value, pmt::init_u8vector), vector_of<int32_t>(value, pmt::init_s32vector),
          vector_of<float>(value, pmt::init_f32vector), vector_of<gr_complex>(value, pmt::init_c32vector)})
        if (vector)
            return vector;
    return py::module_::import("pmt").attr("to_pmt")(value).cast<pmt::pmt_t>();
}

bool is_set(const pmt::pmt_t& message, const pmt::pmt_t& key)
{
    return pmt::dict_ref(gr::deeptrellis::pdu::metadata(message), key, pmt::PMT_F) == pmt::PMT_T;
}

void publish(gr::basic_block& block, const pmt::pmt_t& port, const pmt::pmt_t& message)
{
    // An interruption cannot pass through Python. Held back, it ends the wait and stays for the scheduler.
    const boost::this_thread::disable_interruption held_back;
    gr::deeptrellis::pdu::publish(block, port, message);
}

pmt::pmt_t next_message(gr::basic_block& block, const std::string& port)
{
    return boost::this_thread::interruption_requested() ? nullptr
                                                        : block.delete_head_nowait(pmt::intern(port));
}

pmt::pmt_t pass_on(gr::basic_block& block, pmt::pmt_t message, const std::string& key,
                   const std::string& from, const std::string& to, const std::string& unless)
{
    const pmt::pmt_t key_symbol = pmt::intern(key), exception = pmt::intern(unless), port = pmt::intern(to);
    while (message && is_set(message, key_symbol) && !pmt::dict_has_key(pmt::car(message), exception)) {
        publish(block, port, message);
        message = next_message(block, from);
    }
    return message;
}

} // namespace

PYBIND11_MODULE(_runtime, module)
{
    py::module_::import("gnuradio.gr");
    module.def("metadata_dict", [](const pmt::pmt_t& message) {
        py::dict result;
        for (auto rest = pmt::reverse(gr::deeptrellis::pdu::metadata(message)); pmt::is_pair(rest);
             rest = pmt::cdr(rest))
            result[plain(pmt::caar(rest))] = plain(pmt::cdar(rest));
        return result;
    });
    module.def("is_set", [](const pmt::pmt_t& message, const std::string& key) {
        return is_set(message, pmt::intern(key));
    });
    module.def("to_python", &to_python);
    module.def("to_pmt", &to_pmt);
    module.def("next_message", &next_message);
    module.def("pass_on", &pass_on, py::call_guard<py::gil_scoped_release>());
    module.def(
        "publish",
        [](gr::basic_block& block, const std::string& port, const pmt::pmt_t& message) {
            publish(block, pmt::intern(port), message);
        },
        py::call_guard<py::gil_scoped_release>());
}

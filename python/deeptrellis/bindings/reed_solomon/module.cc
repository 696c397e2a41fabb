// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings/arrays.h"
#include "core/require.h"

#include <gnuradio/fec/api.h>

extern "C" {
#include <gnuradio/fec/rs.h>
}

#include <memory>
#include <numeric>

namespace {

using gr::deeptrellis::require;

constexpr int kLength = 255;

/// gr-fec also accepts polynomials whose root has a shorter period, and then decodes wrongly.
bool is_primitive(int polynomial)
{
    if (polynomial >> 8 != 1)
        return false;
    int power = 1;
    for (int exponent = 1; exponent <= kLength; exponent++) {
        power = (power << 1) ^ (power >= 128 ? polynomial : 0);
        if (power == 1)
            return exponent == kLength;
    }
    return false;
}

/// gr-fec's codec, on many words at a time and without the GIL.
class Codec {
public:
    Codec(int message_bytes, int polynomial, int first_root, int root_step) : d_message_bytes(message_bytes)
    {
        require(message_bytes >= 1 && message_bytes <= kLength - 2, "message_bytes must be from 1 to 253");
        require(is_primitive(polynomial), "the field polynomial must be primitive, of degree 8, as 0x11d is");
        require(first_root >= 0 && first_root < kLength, "first_root must be from 0 to 254");
        require(root_step > 0 && root_step < kLength && std::gcd(root_step, kLength) == 1,
                "root_step must be from 1 to 254, and no multiple of 3, 5 or 17");
        d_state.reset(init_rs_char(8, polynomial, first_root, root_step, kLength - message_bytes));
        require(d_state != nullptr, "gr-fec cannot make this Reed-Solomon code");
    }

    /// The words with their parity bytes made anew.
    Array<uint8_t> encode(const Array<uint8_t>& words) const
    {
        return for_each(words, [this](py::ssize_t, uint8_t* word) {
            encode_rs_char(d_state.get(), word, word + d_message_bytes);
        });
    }

    /// The corrected words, and which could be corrected.
    py::tuple decode(const Array<uint8_t>& words) const
    {
        Array<bool> is_ok(words.size() / kLength);
        bool* flags = is_ok.mutable_data();
        auto corrected = for_each(words, [this, flags](py::ssize_t index, uint8_t* word) {
            flags[index] = decode_rs_char(d_state.get(), word, nullptr, 0) >= 0;
        });
        return py::make_tuple(corrected, is_ok);
    }

private:
    template <typename Change>
    static Array<uint8_t> for_each(const Array<uint8_t>& words, Change change)
    {
        require(words.ndim() == 2 && words.shape(1) == kLength, "words must be [frames, 255]");
        const py::ssize_t frames = words.shape(0);
        Array<uint8_t> result({frames, py::ssize_t{kLength}}, words.data());
        uint8_t* bytes = result.mutable_data();
        {
            const py::gil_scoped_release released;
            for (py::ssize_t index = 0; index < frames; index++)
                change(index, bytes + index * kLength);
        }
        return result;
    }

    int d_message_bytes;
    std::unique_ptr<void, void (*)(void*)> d_state{nullptr, free_rs_char};
};

} // namespace

PYBIND11_MODULE(_reed_solomon, module)
{
    py::class_<Codec>(module, "Codec")
        .def(py::init<int, int, int, int>())
        .def("encode", &Codec::encode)
        .def("decode", &Codec::decode);
}

// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/deeptrellis/tailbiting.h>

#include "bindings/arrays.h"
#include "core/require.h"
#include "core/tailbiting/decoder.h"

namespace {

using namespace gr::deeptrellis;
using tailbiting::Code;
using tailbiting::Decoder;

size_t frames_of(const py::array& values, size_t width)
{
    require(values.ndim() == 2 && static_cast<size_t>(values.shape(1)) == width,
            "expected an array [frames, ", width, "]");
    return values.shape(0);
}

/// Returns words, sent bits and start states.
py::tuple encode(const Code& code, const Array<uint8_t>& messages)
{
    const size_t frames = frames_of(messages, code.message_bits());
    Array<uint8_t> words({frames, code.word_bits()});
    Array<uint8_t> coded({frames, code.sent_bits()});
    std::vector<int> states(frames);
    uint8_t* word = words.mutable_data();
    uint8_t* out = coded.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        for (size_t frame = 0; frame < frames; ++frame, word += code.word_bits()) {
            code.append_crc(messages.data() + frame * code.message_bits(), word);
            code.encode(word, out + frame * code.sent_bits());
            states[frame] = code.state_of(word);
        }
    }
    return py::make_tuple(words, coded, to_array(states));
}

/// Returns words, and [frames, 4] of crc_ok, runs, candidates and the mask's bits.
py::tuple decode(Decoder& decoder, const Array<float>& soft, const std::optional<Array<int>>& states)
{
    const Code& code = decoder.code();
    const size_t frames = frames_of(soft, code.sent_bits());
    require(!states || static_cast<size_t>(states->size()) == frames, "each frame needs one start state");
    Array<uint8_t> words({frames, code.word_bits()});
    Array<int> outcomes({frames, size_t{4}});
    uint8_t* word = words.mutable_data();
    int* out = outcomes.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        std::vector<tailbiting::Outcome> found(frames);
        for (size_t frame = 0; states && frame < frames; ++frame)
            found[frame] = decoder.decode(soft.data() + frame * code.sent_bits(),
                                          word + frame * code.word_bits(), states->data()[frame]);
        if (!states)
            decoder.decode_frames(soft.data(), frames, word, found.data());
        for (const tailbiting::Outcome& outcome : found) {
            *out++ = outcome.crc_ok;
            *out++ = outcome.runs;
            *out++ = outcome.candidates;
            *out++ = static_cast<int>(outcome.crc_mask);
        }
    }
    return py::make_tuple(words, outcomes);
}

template <typename Block>
auto bind_block(py::module& module, const char* name)
{
    return py::class_<Block, gr::block, gr::basic_block, std::shared_ptr<Block>>(module, name)
        .def(py::init(&Block::make))
        .def("set_crc_mask", &Block::set_crc_mask, py::arg("crc_mask"),
             py::call_guard<py::gil_scoped_release>());
}

} // namespace

PYBIND11_MODULE(_tailbiting, module)
{
    py::module::import("gnuradio.gr");
    py::module::import("gnuradio.fec");
    py::class_<tailbiting_code>(module, "CodeSettings")
        .def(py::init<int, std::vector<int>, int, int, uint32_t, uint32_t, uint32_t, int>());
    py::class_<tailbiting_search>(module, "SearchSettings")
        .def(py::init([](int method, int list_size, int repetitions, int experts, int expert, bool gate,
                         bool paper, const Array<float>& weights, const std::vector<uint32_t>& crc_masks) {
            return tailbiting_search{static_cast<tailbiting_search::method_type>(method),
                                     list_size,
                                     repetitions,
                                     experts,
                                     expert,
                                     gate,
                                     paper,
                                     to_vector(weights),
                                     crc_masks};
        }));
    py::class_<Code>(module, "Code")
        .def(py::init<tailbiting_code>())
        .def("encode", &encode)
        .def("from_authors", &Code::from_authors);
    py::class_<Decoder>(module, "Decoder")
        .def(py::init<tailbiting_code, tailbiting_search>())
        .def("decode", &decode)
        .def("expert_metrics", [](const Decoder& decoder) { return to_array(decoder.experts().metrics()); });
    bind_block<tailbiting_encoder>(module, "tailbiting_encoder");
    bind_block<tailbiting_decoder>(module, "tailbiting_decoder")
        .def("set_crc_masks", &tailbiting_decoder::set_crc_masks, py::arg("crc_masks"),
             py::call_guard<py::gil_scoped_release>());
    module.def("fec_encoder", &tailbiting_fec_encoder);
    module.def("fec_decoder", &tailbiting_fec_decoder);
}

// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings/arrays.h"

#include "core/polar/adaptation.h"
#include "core/polar/equalizer.h"
#include "core/polar/list_decoder.h"
#include "core/require.h"

#include <optional>

using namespace gr::deeptrellis;
using namespace gr::deeptrellis::polar;
using namespace pybind11::literals;

namespace {

py::ssize_t count_frames(const py::array& array, size_t width)
{
    require(array.ndim() == 2 && static_cast<size_t>(array.shape(1)) == width,
            "expected an array of shape [frames, ", width, "]");
    return array.shape(0);
}

Array<uint8_t> encode(const Framing& framing, const Array<uint8_t>& payloads)
{
    const size_t frames = count_frames(payloads, framing.payload_bits());
    Array<uint8_t> sent({frames, framing.sent_bits()});
    uint8_t* out = sent.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        framing.encode(payloads.data(), frames, out);
    }
    return sent;
}

/// Returns the soft bits of each codeword, [frames * segments, length].
Array<float> recover(const Framing& framing, const Array<float>& soft)
{
    const size_t frames = count_frames(soft, framing.sent_bits());
    const size_t coded_bits = framing.matching().coded_bits();
    Array<float> coded({frames * framing.segments(), static_cast<size_t>(framing.code().length())});
    float* out = coded.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        std::vector<float> scratch;
        for (size_t frame = 0; frame < frames; ++frame)
            std::copy_n(framing.matching().recover(soft.data() + frame * framing.sent_bits(), 1, scratch),
                        coded_bits, out + frame * coded_bits);
    }
    return coded;
}

/// Returns payloads and ranks.
py::tuple decode_list(const ListDecoder& decoder, const Array<float>& soft)
{
    const size_t frames = count_frames(soft, decoder.framing().sent_bits());
    Array<uint8_t> payloads({frames, decoder.framing().payload_bits()});
    Array<int32_t> ranks(static_cast<py::ssize_t>(frames));
    uint8_t* bits = payloads.mutable_data();
    int32_t* places = ranks.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        decoder.decode(soft.data(), frames, bits, places);
    }
    return py::make_tuple(payloads, ranks);
}

/// Returns payloads, masks and false-alarm rates.
py::tuple search_list(const ListDecoder& decoder, const Array<float>& soft, const CrcMasks& masks)
{
    const size_t frames = count_frames(soft, decoder.framing().sent_bits());
    Array<uint8_t> payloads({frames, decoder.framing().payload_bits()});
    std::vector<ListDecoder::Match> matches(frames);
    uint8_t* bits = payloads.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        decoder.search(soft.data(), frames, masks, bits, matches.data());
    }
    std::vector<int64_t> found;
    std::vector<double> false_alarms;
    for (const auto& match : matches) {
        found.push_back(match.mask);
        false_alarms.push_back(match.false_alarm);
    }
    return py::make_tuple(payloads, to_array(found), to_array(false_alarms));
}

py::tuple decode(const Decoder& decoder, const Array<float>& soft, bool soft_output)
{
    const Code& code = decoder.code();
    const auto frames = count_frames(soft, code.length());
    const py::ssize_t soft_frames = soft_output ? frames : 0;
    Array<uint8_t> bits({frames, py::ssize_t{code.message_bits()}});
    Array<uint8_t> crc_ok(frames);
    Array<int32_t> iterations(frames);
    Array<float> message_soft({soft_frames, py::ssize_t{code.message_bits()}});
    Array<float> codeword_soft({soft_frames, py::ssize_t{code.length()}});
    const Decoded out{bits.mutable_data(), crc_ok.mutable_data(), iterations.mutable_data(),
                      soft_output ? message_soft.mutable_data() : nullptr,
                      soft_output ? codeword_soft.mutable_data() : nullptr};
    {
        const py::gil_scoped_release unlocked;
        decoder.decode(soft.data(), frames, out);
    }
    return py::make_tuple(bits, crc_ok, iterations, message_soft, codeword_soft);
}

py::tuple evaluate(const Decoder& decoder, Loss loss, const Array<float>& soft,
                   const std::optional<Array<uint8_t>>& words, bool by_soft, bool by_weights)
{
    const int length = decoder.code().length();
    const auto frames = count_frames(soft, length);
    require(!words || count_frames(*words, length) == frames, "each frame needs one codeword as its label");
    Array<float> losses(frames);
    Array<float> soft_gradient({by_soft ? frames : 0, py::ssize_t{length}});
    Array<float> weight_gradient(by_weights ? static_cast<py::ssize_t>(decoder.weights().size()) : 0);
    const Evaluation out{losses.mutable_data(), by_soft ? soft_gradient.mutable_data() : nullptr,
                         by_weights ? weight_gradient.mutable_data() : nullptr};
    {
        const py::gil_scoped_release unlocked;
        decoder.evaluate(loss, soft.data(), words ? words->data() : nullptr, frames, out);
    }
    return py::make_tuple(losses, soft_gradient, weight_gradient);
}

/// samples is [history + frames * length + lookahead, branches].
py::tuple equalize(Equalizer& equalizer, const Array<float>& samples, py::ssize_t frames,
                   const std::optional<Array<uint8_t>>& words)
{
    equalizer.require_frames(frames);
    const py::ssize_t length = equalizer.length();
    require(count_frames(samples, equalizer.branches()) ==
                equalizer.history() + frames * length + equalizer.lookahead(),
            "the samples do not fill the window");
    require(!words || count_frames(*words, equalizer.length()) == frames,
            "each frame needs one codeword as its label");
    Array<float> soft({frames, length});
    float* out = soft.mutable_data();
    EqualizerReport report;
    {
        const py::gil_scoped_release unlocked;
        report = equalizer.process(samples.data(), frames, out, words ? words->data() : nullptr);
    }
    return py::make_tuple(soft, to_array(report.filter.taps), report.filter.delay, report.snr_db,
                          report.locked);
}

/// The loss of one filter on real samples, and the gradient that the equaliser follows.
py::tuple tap_gradient(const Decoder& decoder, Loss loss, const Array<float>& samples, size_t frames,
                       const Vector& taps, int delay)
{
    const auto count = static_cast<int>(taps.size());
    const size_t symbols = frames * decoder.code().length();
    const auto lookahead = static_cast<int>(samples.size() - symbols) - (count - 1);
    require(frames > 0 && count > 0 && delay >= 0 && lookahead >= std::max(delay, count),
            "the samples do not fill the window");
    require(loss != Loss::cross_entropy, "the cross-entropy needs the codewords sent");
    const Window window(samples.data(), 1, count, symbols, lookahead);
    Adaptation::Pool pool{{{taps, delay}}};
    const auto gradients = Adaptation(decoder, loss, window, nullptr).evaluate(pool, loss, frames, true);
    return py::make_tuple(pool.front().loss, to_array(gradients.front()));
}

} // namespace

PYBIND11_MODULE(_polar, module)
{
    py::class_<Precoding>(module, "Precoding").def(py::init<std::vector<int>, int, uint32_t, Checks>());

    py::class_<Code>(module, "Code")
        .def(py::init<int, std::vector<int>, uint64_t, bool>())
        .def(py::init<int, std::vector<int>, uint64_t, bool, Precoding>())
        .def_property_readonly("info_positions", &Code::info_positions)
        .def_property_readonly("crc_bits", &Code::crc_bits);

    py::class_<Framing>(module, "Framing")
        .def(py::init<Code>())
        .def(py::init<Code, size_t, std::vector<int>, std::vector<int>>())
        .def_property_readonly("payload_bits", &Framing::payload_bits)
        .def_property_readonly("sent_bits", &Framing::sent_bits)
        .def_property_readonly("segments", &Framing::segments)
        .def("encode", &encode)
        .def("recover", &recover);

    py::class_<CrcMasks>(module, "CrcMasks").def(py::init([](uint32_t field, const Array<uint32_t>& listed) {
        return CrcMasks(field, to_vector(listed));
    }));

    py::class_<ListDecoder>(module, "ListDecoder")
        .def(py::init<Framing, int, bool>())
        .def("decode", &decode_list)
        .def("search", &search_list);

    py::enum_<Loss>(module, "Loss")
        .value("cross_entropy", Loss::cross_entropy)
        .value("frozen", Loss::frozen)
        .value("crc", Loss::crc)
        .value("both", Loss::both);

    py::class_<Decoder>(module, "Decoder")
        .def(py::init([](const Code& code, int iterations, const Array<float>& weights, bool early_stop) {
            return Decoder(code, iterations, to_vector(weights), early_stop);
        }))
        .def("decode", &decode, "soft"_a, "soft_output"_a = false)
        .def("evaluate", &evaluate, "loss"_a, "soft"_a, "words"_a = py::none(), "by_soft"_a = false,
             "by_weights"_a = false);

    py::class_<Equalizer>(module, "Equalizer")
        .def(py::init([](const Decoder& decoder, int taps, bool is_complex, Loss loss, int max_delay,
                         int cancel_passes, bool search) {
                 return Equalizer(decoder, {taps, is_complex, loss, max_delay, cancel_passes, search});
             }),
             "decoder"_a, "taps"_a, "is_complex"_a, "loss"_a, "max_delay"_a, "cancel_passes"_a, "search"_a)
        .def_property_readonly("history", &Equalizer::history)
        .def_property_readonly("lookahead", &Equalizer::lookahead)
        .def("process", &equalize, "samples"_a, "frames"_a, "words"_a = py::none());
    module.def("tap_gradient", &tap_gradient);

    module.attr("SOFT_GAIN") = Adaptation::soft_gain;
    module.attr("MAX_WEIGHT") = Decoder::max_weight;
}

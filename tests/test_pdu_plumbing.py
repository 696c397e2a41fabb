# SPDX-License-Identifier: GPL-3.0-or-later
import threading
import time

import numpy as np
import pmt
import pytest
from flowgraphs import pass_messages
from gnuradio import gr
from gnuradio.deeptrellis import pdu


class Doubler(gr.basic_block):
    def __init__(self, copies=1):
        super().__init__("doubler", None, None)
        self.copies, self.sent = copies, 0
        self.message_port_register_out(pmt.intern("out"))
        pdu.handle(self, "in", self.double)

    def double(self, message):
        meta = pdu.extended(pdu.metadata(message), doubled=True)
        for _ in range(self.copies):
            pdu.publish(self, "out", pdu.make(meta, 2 * pdu.payload(message, np.float32)))
            self.sent += 1


def floats(*values):
    return pdu.make(pmt.to_pmt({"kept": 7}), np.float32(values))


def test_bad_messages_are_dropped_and_the_block_goes_on():
    wrong_type = pdu.make(pmt.make_dict(), np.uint8([1]))
    (result,) = pass_messages(Doubler(), [pmt.intern("text"), wrong_type, floats(1, 2)], ["out"])["out"]
    assert pmt.to_python(pmt.car(result)) == {"kept": 7, "doubled": True}
    assert list(pdu.payload(result, np.float32)) == [2, 4]


def test_a_stalled_subscriber_holds_the_sender_back_and_stop_still_works():
    release, sender = threading.Event(), Doubler(copies=1000)
    stalled = gr.basic_block("stalled", None, None)
    pdu.handle(stalled, "in", lambda _: release.wait())
    graph = gr.top_block()
    graph.msg_connect(sender, "out", stalled, "in")
    sender.to_basic_block()._post(pmt.intern("in"), floats(1))
    graph.start()
    while sender.sent < 60:
        time.sleep(0.01)
    time.sleep(0.3)
    held_at = sender.sent
    graph.stop()
    release.set()
    graph.wait()
    assert held_at < 70


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int32, np.float32, np.float64, np.complex64])
@pytest.mark.parametrize("size", [0, 1, 100])
def test_payloads_convert_as_in_the_stock_functions(dtype, size):
    values = np.arange(2 * size).astype(dtype)[::2]
    assert pmt.equal(pmt.cdr(pdu.make(pmt.make_dict(), values)), pmt.to_pmt(values))
    back = pdu.payload(pmt.cons(pmt.make_dict(), pmt.to_pmt(values)), dtype)
    np.testing.assert_array_equal(back, values, strict=True)


class Mender(gr.basic_block):
    def __init__(self):
        super().__init__("mender", None, None)
        self.message_port_register_out(pmt.intern("out"))
        pdu.handle(self, "in", self.mend)

    def mend(self, message):
        if (broken := pdu.pass_on(self, message, "good", "in", "out")) is not None:
            pdu.publish(self, "out", pdu.make(pmt.make_dict(), -pdu.payload(broken, np.float32)))


def test_messages_passed_on_keep_their_place_among_those_handled():
    good = np.random.default_rng(0).random(200) < 0.8
    messages = [pdu.make(pmt.to_pmt({"good": bool(ok)}), np.float32([n])) for n, ok in enumerate(good)]
    messages.insert(50, pmt.intern("text"))
    results = pass_messages(Mender(), messages, ["out"])["out"]
    assert [pdu.payload(result, np.float32)[0] for result in results] == list(
        np.where(good, 1, -1) * range(200)
    )

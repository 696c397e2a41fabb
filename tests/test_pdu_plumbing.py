import threading
import time

import numpy as np
import pmt
from flowgraphs import pass_messages
from gnuradio import gr
from gnuradio.deeptrellis.blocks import pdu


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

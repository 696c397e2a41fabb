"""The receiver's last stage, as the block and the function both run it."""

import pmt

from .._ble import check_list_size
from ..blocks.pdu import Pmt

DETECTORS = ("auto", "model", "learned")

_INTERFERED, _PDU = pmt.intern("burst_interfered"), pmt.intern("pdu")


def check_detector(detector: str, model: object, sidecar: object = None) -> None:
    if detector not in DETECTORS:
        raise ValueError(f"the detector must be auto, model or learned, not {detector!r}")
    if detector == "model" and (model or sidecar):
        raise ValueError("a model file or a sidecar needs the detector auto or learned")


def is_worth_learning(message: Pmt) -> bool:
    """Whether this is a failed burst on which learned costs may do better than Gaussian ones."""
    return pmt.is_true(pmt.dict_ref(pmt.car(message), _INTERFERED, pmt.PMT_F))


class LearnedStage:
    """Most runs never meet interference, so the shipped model and its libraries load on first use."""

    def __init__(self, model: str | None, list_size: int) -> None:
        check_list_size(list_size, 1)
        self._list_size = list_size
        self._model = None
        if model:
            self.load(model)

    def load(self, source: str | bytes | None) -> None:
        from .residual_model import ResidualModel

        self._model = ResidualModel.load(source)

    def decode(self, burst: Pmt) -> Pmt:
        """The good packet's message, or the burst as it came."""
        from .learned_decoding import LearnedBurst

        if self._model is None:
            self.load(None)
        learner = LearnedBurst(burst, self._model)
        if not learner.decode(self._list_size):
            return burst
        raw_bytes = pmt.is_u8vector(pmt.dict_ref(pmt.car(burst), _PDU, pmt.PMT_NIL))
        return learner.search.result(burst, raw_bytes)

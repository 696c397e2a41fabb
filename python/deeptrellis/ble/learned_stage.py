"""The receiver's last stage, as the block and the function both run it."""

import math
from typing import TYPE_CHECKING

import pmt

from .._ble import check_list_size
from ..pdu import Pmt, is_set

if TYPE_CHECKING:
    from ..sidecar.client import Client
    from .learned_decoding import LearnedBurst
    from .residual_model import ResidualModel

_PDU = pmt.intern("pdu")
_SIDECAR_STREAM = "ble"


def check_detector(detector: str, model: object, sidecar: object = None) -> None:
    if detector not in ("auto", "model", "learned"):
        raise ValueError(f"the detector must be auto, model or learned, not {detector!r}")
    if detector == "model" and (model or sidecar):
        raise ValueError("a model file or a sidecar needs the detector auto or learned")


def is_worth_learning(message: Pmt) -> bool:
    """Whether this is a failed burst on which learned costs may do better than Gaussian ones."""
    return is_set(message, "burst_interfered")


class LearnedStage:
    """Most runs never meet interference, so the shipped model and its libraries load on first use."""

    def __init__(self, model: str | None, list_size: int, sidecar: str | None = None) -> None:
        check_list_size(list_size, 1)
        self._source, self._list_size, self._endpoint = model or "ble", list_size, sidecar
        self._model: ResidualModel | None = None
        self._client: Client | None = None
        self.model_version = 0
        if model or sidecar:
            self.model()
        if sidecar and sidecar != "own":
            from ..sidecar import transport

            transport.check_endpoint(sidecar, has_keys=transport.keys_folder(None) is not None)

    def connect(self) -> None:
        if self._endpoint:
            from ..sidecar.client import Client

            self._client = Client(self._endpoint, _SIDECAR_STREAM, self._source, interval=0.25)

    def disconnect(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()

    def model(self) -> "ResidualModel":
        from .residual_model import ResidualModel

        if self._model is None:
            self._model = ResidualModel.load(self._source)
        client = self._client
        if client and (update := client.poll()):
            try:
                self._model, self.model_version = ResidualModel.load(update.data), update.version
            except ValueError as error:
                from gnuradio import gr

                gr.logger("ble_learned_decoder").warn(f"kept the old model: {error}")
        return self._model

    def _learner(self, burst: Pmt) -> "LearnedBurst":
        from .learned_decoding import LearnedBurst

        return LearnedBurst(burst, self.model())

    def decode(self, burst: Pmt, deadline: float = math.inf) -> Pmt | None:
        """The good packet's message, if there is one. No search starts after `deadline` (time.monotonic)."""
        learner = self._learner(burst)
        if not learner.decode(self._list_size, deadline):
            return None
        self._teach(learner)
        return learner.search.result(burst, pmt.is_u8vector(pmt.dict_ref(pmt.car(burst), _PDU, pmt.PMT_NIL)))

    def study(self, burst: Pmt) -> None:
        """Give the sidecar this burst's residuals if one search finds a good CRC."""
        learner = self._learner(burst)
        if learner.decode(list_size=1, deadline=0):
            self._teach(learner)

    def _teach(self, learner: "LearnedBurst") -> None:
        if client := self._client:
            examples = learner.examples()
            client.submit(features=examples.features, labels=examples.histograms)

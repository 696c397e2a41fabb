"""Ready-made detectors: a learned cost source in front of a search."""

from typing import Any

from gnuradio import gr
from numpy.typing import ArrayLike

from ..io.model_file import ModelSource
from ..learn.model import LikelihoodModel
from ..trellis.tables import as_trellis
from .likelihood import onnx_likelihood
from .oltd import oltd_costs
from .searches import bcjr_f, viterbi_b, viterbi_stream


class _Detector(gr.hier_block2):
    def __init__(self, name: str, costs: Any, search: Any) -> None:
        size_in = costs.input_signature().sizeof_stream_item(0)
        size_out = search.output_signature().sizeof_stream_item(0)
        gr.hier_block2.__init__(self, name, gr.io_signature(1, 1, size_in), gr.io_signature(1, 1, size_out))
        self._costs, self._search = costs, search
        self.connect(self, costs, search, self)


class _SwappingDetector(_Detector):
    def __init__(self, name: str, costs: onnx_likelihood, search: Any) -> None:
        super().__init__(name, costs, search)
        self.message_port_register_hier_in("model")
        self.message_port_register_hier_out("status")
        self.msg_connect(self, "model", costs, "model")
        self.msg_connect(costs, "status", self, "status")

    def set_model(self, model: ModelSource | LikelihoodModel) -> bool:
        return bool(self._costs.set_model(model))


class viterbinet(_SwappingDetector):
    """Samples to trellis inputs: onnx_likelihood, whose options and ports it has, then viterbi_stream."""

    def __init__(
        self, model: ModelSource | LikelihoodModel, trellis: Any, *, traceback: bool = True, **options: Any
    ) -> None:
        costs = onnx_likelihood(model, trellis, **options)
        super().__init__("viterbinet", costs, viterbi_stream(trellis, traceback=traceback))


class bcjrnet(_SwappingDetector):
    """Samples to soft bits ln P(1)/P(0): onnx_likelihood, whose options and ports it has, then bcjr_f."""

    def __init__(self, model: ModelSource | LikelihoodModel, trellis: Any, **options: Any) -> None:
        super().__init__(
            "bcjrnet", onnx_likelihood(model, trellis, **options), bcjr_f(trellis, on="input_bits")
        )


class oltd_detector(_Detector):
    """Frames of samples to each payload's trellis inputs: oltd_costs, then a Viterbi search."""

    def __init__(
        self,
        trellis: Any,
        pilots: ArrayLike,
        payload_length: int,
        *,
        is_complex: bool = True,
        samples_per_symbol: int = 1,
        recipe: str = "oltd",
        frame_tag_key: str = "",
    ) -> None:
        machine = as_trellis(trellis)
        costs = oltd_costs(
            machine,
            pilots,
            payload_length,
            is_complex=is_complex,
            samples_per_symbol=samples_per_symbol,
            recipe=recipe,
            frame_tag_key=frame_tag_key,
        )
        super().__init__(
            "oltd_detector", costs, viterbi_b(machine, int(payload_length), costs._payload_state, -1)
        )

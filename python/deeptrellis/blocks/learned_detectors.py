# SPDX-License-Identifier: GPL-3.0-or-later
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
        """Swap to another model. Returns False, and keeps the old one, if it does not fit."""
        return bool(self._costs.set_model(model))


class viterbinet(_SwappingDetector):
    """ViterbiNet (Shlezinger et al., 2020): samples in, and a byte for each trellis input out.

    It has the ports `model` and `status` of onnx_likelihood.

    Args:
        model, output, label_prior, tabulate, window, lookahead: as for Likelihood.
        trellis: a Trellis, a trellis.fsm or its file, with an output for each of the model's classes.
        is_complex, samples_per_symbol, frame_length: as for onnx_likelihood.
        traceback: False decides as the paper's Algorithm 1 does, which makes more errors.
    """

    def __init__(
        self,
        model: ModelSource | LikelihoodModel,
        trellis: Any,
        *,
        traceback: bool = True,
        is_complex: bool = False,
        samples_per_symbol: int = 1,
        output: str = "auto",
        label_prior: ArrayLike | None = None,
        tabulate: bool = True,
        frame_length: int = 1,
        window: int | None = None,
        lookahead: int | None = None,
    ) -> None:
        costs = onnx_likelihood(
            model,
            trellis,
            is_complex=is_complex,
            samples_per_symbol=samples_per_symbol,
            output=output,
            label_prior=label_prior,
            tabulate=tabulate,
            frame_length=frame_length,
            window=window,
            lookahead=lookahead,
        )
        super().__init__("viterbinet", costs, viterbi_stream(trellis, traceback=traceback))


class bcjrnet(_SwappingDetector):
    """BCJRNet: samples in, and the soft bits ln P(1)/P(0) of each trellis input out, top bit first.

    It has the ports `model` and `status` of onnx_likelihood.

    Args:
        model, output, label_prior, tabulate, window, lookahead: as for Likelihood.
        trellis: a Trellis, a trellis.fsm or its file, with an output for each of the model's classes.
        is_complex, samples_per_symbol, frame_length: as for onnx_likelihood.
    """

    def __init__(
        self,
        model: ModelSource | LikelihoodModel,
        trellis: Any,
        *,
        is_complex: bool = False,
        samples_per_symbol: int = 1,
        output: str = "auto",
        label_prior: ArrayLike | None = None,
        tabulate: bool = True,
        frame_length: int = 1,
        window: int | None = None,
        lookahead: int | None = None,
    ) -> None:
        costs = onnx_likelihood(
            model,
            trellis,
            is_complex=is_complex,
            samples_per_symbol=samples_per_symbol,
            output=output,
            label_prior=label_prior,
            tabulate=tabulate,
            frame_length=frame_length,
            window=window,
            lookahead=lookahead,
        )
        super().__init__("bcjrnet", costs, bcjr_f(trellis, on="input_bits"))


class oltd_detector(_Detector):
    """OLTD (Yang, Du and Jiang) and a Viterbi search: synchronised frames in, each payload's inputs out.

    For raw IQ, which is not yet synchronised, see frame_detector.

    Args:
        trellis, pilots, payload_length: as for oltd_costs.
        is_complex, samples_per_symbol, recipe, frame_tag_key: as for oltd_costs.
    """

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

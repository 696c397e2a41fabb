import os
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._tailbiting import Decoder as NativeDecoder
from .._tailbiting import SearchSettings, fec_decoder
from ..trellis import checks
from .code import Code

# In the order of the C++ enumeration, each with the options that it takes.
METHODS = {
    "cva": {"repetitions"},
    "wava": {"repetitions"},
    "lcva": {"repetitions", "list_size"},
    "ml": set(),
    "list": {"list_size"},
    "wcva": {"model", "experts", "expert"},
    "wcvae": {"model", "experts", "gate", "paper"},
}
UNTRAINED = "untrained"


class Report(NamedTuple):
    """Each frame's word, and the work that it took."""

    bits: NDArray[np.uint8]
    crc_ok: NDArray[np.bool_]
    viterbi_runs: NDArray[np.int32]
    candidates: NDArray[np.int32]  # Words tried against the CRC. In a list, the rank of the one that passed.


class Decoder:
    """A decoder for a tail-biting code. An option that the method does not take is refused.

    Args:
        message_bits: the message's length, followed if need be by Code's options; or a Code.
        method:
            "list": code words in exact order of likelihood, until one passes the CRC. The best choice.
            "ml": the likeliest code word, with no help from the CRC.
            "cva": circular Viterbi, traced back from a fixed state; the middle repetition is kept.
            "wava": wrap-around Viterbi, which repeats until the best path bites its tail.
            "lcva": the circular search's best paths, until one passes the CRC.
            "wcvae": an ensemble of weighted circular searches, each an expert on a share of the start states.
            "wcva": one of those experts.
        list_size: the most words to try; 8 by default. Noise passes once in 2 ** crc_bits / list_size frames.
        repetitions: of the frame; 3 by default. For "wava", the most; 4 by default.
        model: an ensemble from `deeptrellis train wcvae`, or "untrained". By default the shipped one.
        experts: how many; by default as many as the model has, or 8.
        expert: the one that "wcva" runs; 0 by default.
        gate: False runs the experts on every frame, in place of a plain search that picks them when it fails.
        paper: True runs every picked expert and takes one word from each. By default the gate also tries its
            four best paths, an expert tries the word that ends in each of its states, and
            the first to pass ends the search.
    """

    def __init__(
        self,
        message_bits: int | Code,
        method: str = "list",
        *,
        list_size: int | None = None,
        repetitions: int | None = None,
        model: str | os.PathLike[str] | bytes | None = None,
        experts: int | None = None,
        expert: int | None = None,
        gate: bool | None = None,
        paper: bool | None = None,
        **code_options: Any,
    ) -> None:
        if isinstance(message_bits, Code) and code_options:
            raise ValueError(f"{', '.join(code_options)} cannot be given beside a Code")
        self.code = message_bits if isinstance(message_bits, Code) else Code(message_bits, **code_options)
        if method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        self.method = method
        options = {"list_size": list_size, "repetitions": repetitions, "model": model, "experts": experts}
        for name, value in (options | {"expert": expert, "gate": gate, "paper": paper}).items():
            if value is not None and name not in METHODS[method]:
                raise ValueError(f"method {method!r} takes no {name}")

        def number(name: str, value: int | None, default: int) -> int:
            return default if value is None else checks.whole(name, value)

        weights = np.empty(0, np.float32)
        count = number("experts", experts, min(8, self.code.states))
        if "model" in METHODS[method] and model != UNTRAINED:
            from .model import load_weights

            weights = load_weights(model, self.code, experts)
            count = len(weights)
        self._settings = SearchSettings(
            list(METHODS).index(method),
            number("list_size", list_size, 8),
            number("repetitions", repetitions, 4 if method == "wava" else 3),
            count,
            number("expert", expert, 0),
            gate is None or bool(gate),
            bool(paper),
            weights,
        )
        self._native = NativeDecoder(self.code._settings, self._settings)
        self._lock = threading.Lock()

    def decode(self, soft: ArrayLike) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
        """Words (message and CRC), [frames, word_bits], and whether each passed, for [frames, coded_bits].

        Soft bits are ln P(1)/P(0), and a NaN is an erasure. Only the experts care about their scale.
        """
        return self.report(soft)[:2]

    def report(self, soft: ArrayLike, *, start_states: ArrayLike | None = None) -> Report:
        """decode(), with the work done. "list" and "ml" can be told the start states, as a genie would."""
        values = checks.real_array("soft", soft)
        if values.shape[-1:] != (self.code.coded_bits,):
            raise ValueError(
                f"a frame has {self.code.coded_bits} soft bits, but soft is {list(values.shape)}"
            )
        if start_states is not None:
            start_states = checks.whole_array("start_states", np.ravel(start_states), 0, self.code.states - 1)
        with self._lock:
            words, outcomes = self._native.decode(values.reshape(-1, self.code.coded_bits), start_states)
        frames = values.shape[:-1]
        passed, runs, candidates = (column.reshape(frames) for column in outcomes.T)
        return Report(words.reshape(*frames, self.code.word_bits), passed != 0, runs, candidates)

    def fec_decoder(self, *, keep_crc: bool = False) -> Any:
        """A decoder for the stock FEC deployments, which cannot say whether the CRC passed."""
        return fec_decoder(self.code._settings, self._settings, keep_crc)

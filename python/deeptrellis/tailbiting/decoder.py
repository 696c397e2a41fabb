# SPDX-License-Identifier: GPL-3.0-or-later
import os
import threading
from collections.abc import Iterable, Sequence
from itertools import islice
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
_GATE_LIST_SIZE = 4  # As in lib/core/tailbiting/decoder.cc.
_MAX_MASKS = 1 << 16


def checked_masks(masks: Iterable[int], code: Code) -> list[int]:
    if not isinstance(masks, Iterable):
        raise ValueError(f"crc_masks must be a list of masks, not {masks!r:.40}")
    listed = list(islice(masks, _MAX_MASKS + 1))
    if not 1 <= len(listed) <= _MAX_MASKS:
        raise ValueError(f"crc_masks must hold 1 to {_MAX_MASKS:,} masks")
    return sorted({checks.whole("a CRC mask", mask, 0, (1 << code.crc_bits) - 1) for mask in listed})


class _ReportFields(NamedTuple):
    bits: NDArray[np.uint8]
    crc_ok: NDArray[np.bool_]
    viterbi_runs: NDArray[np.int32]
    candidates: NDArray[np.int32]


class Report(_ReportFields):
    """Each frame's word, and the work that it took. It unpacks as a tuple of the first four attributes.

    Attributes:
        bits: The message and its CRC, [frames, word_bits].
        crc_ok: Whether each word passed, [frames].
        viterbi_runs: Forward passes over each frame, [frames].
        candidates: Words tried against the CRC, [frames]. In a list, the rank of the one that passed.
        crc_mask: The mask with which each word passed, or -1 where none did, [frames].
    """

    crc_mask: NDArray[np.int64]


class Decoder:
    """A Viterbi decoder for a tail-biting code. An option that the method does not take is refused.

    Args:
        message_bits: A `Code`, or the message's length in bits.
        method: One of these:

            - "list": code words in exact order of likelihood, until one passes the CRC. The best choice.
            - "ml": the likeliest code word, with no help from the CRC.
            - "cva": circular Viterbi, traced back from a fixed state; the middle repetition is kept.
            - "wava": wrap-around Viterbi, which repeats until the best path starts and ends in one state.
            - "lcva": the circular search's best paths, until one passes the CRC.
            - "wcvae": an ensemble of weighted circular searches, each an expert on some start states.
            - "wcva": one of those experts.
        list_size: The most words to try; 8 by default.
        repetitions: Passes over the frame; 3 by default. For "wava", the most; 4 by default.
        model: An ensemble from `deeptrellis train wcvae`, or "untrained". By default the shipped one.
        experts: How many; by default as many as the model has, or 8.
        expert: The one that "wcva" runs; 0 by default.
        gate: False runs the experts on every frame, in place of a plain search that picks them when it fails.
        paper: True runs every picked expert and takes one word from each. By default the gate also tries its
            four best paths, an expert tries the word that ends in each of its states, and
            the first to pass ends the search.
        crc_masks: Masks with any of which a word passes, in place of the code's: LTE's three for the antenna
            ports, say, or a set of RNTIs. One search serves them all, and `report` names the one that passed.
            Each mask is one more chance for noise to pass: see `false_accept_rate`.
        polynomials: As for `Code`. This and the arguments below go with a length, not with a `Code`.
        crc_bits: As for `Code`.
        crc_poly: As for `Code`.
        crc_init: As for `Code`.
        crc_mask: As for `Code`.
        sent_bits: As for `Code`.

    Attributes:
        code: The `Code`, which also encodes.
        false_accept_rate: An upper bound on the share of noise frames that pass the CRC: the most words that
            the method tries, times the number of masks, over 2 ** crc_bits.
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
        crc_masks: Iterable[int] | None = None,
        polynomials: Sequence[int] | None = None,
        crc_bits: int | None = None,
        crc_poly: int | None = None,
        crc_init: int | None = None,
        crc_mask: int | None = None,
        sent_bits: int | None = None,
    ) -> None:
        crc = {"crc_bits": crc_bits, "crc_poly": crc_poly, "crc_init": crc_init, "crc_mask": crc_mask}
        given: dict[str, Any] = {"polynomials": polynomials, **crc, "sent_bits": sent_bits}
        code_options = {name: value for name, value in given.items() if value is not None}
        if crc_mask is not None and crc_masks is not None:
            raise ValueError("give crc_mask or crc_masks, not both")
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
        masks = [] if crc_masks is None else checked_masks(crc_masks, self.code)
        size = number("list_size", list_size, 8)
        self._settings = SearchSettings(
            list(METHODS).index(method),
            size,
            number("repetitions", repetitions, 4 if method == "wava" else 3),
            count,
            number("expert", expert, 0),
            gate is None or bool(gate),
            bool(paper),
            weights,
            masks,
        )
        self._native = NativeDecoder(self.code._settings, self._settings)
        self._lock = threading.Lock()
        # The gate and the experts each try up to a word an expert, and by default more (see `paper`).
        ensemble_words = 2 * count + (0 if paper else _GATE_LIST_SIZE + self.code.states)
        words = {"list": size, "lcva": size, "wcvae": ensemble_words}.get(method, 1)
        self.false_accept_rate: float = min(1.0, words * max(len(masks), 1) / 2**self.code.crc_bits)

    def decode(self, soft: ArrayLike) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
        """Decode frames and check their CRCs.

        Args:
            soft: Soft bits ln P(1)/P(0), [frames, sent_bits]. A NaN is an erasure. Only the experts care
                about their scale.

        Returns:
            Words (message and CRC), [frames, word_bits], and whether each passed, [frames].
        """
        return self.report(soft)[:2]

    def report(self, soft: ArrayLike, *, start_states: ArrayLike | None = None) -> Report:
        """Decode frames, and report the matching masks and the work done.

        Args:
            soft: As for `decode`.
            start_states: Each frame's true start state, [frames], for experiments with "list" and "ml".

        Returns:
            A `Report`.
        """
        values = checks.real_array("soft", soft)
        if values.shape[-1:] != (self.code.sent_bits,):
            raise ValueError(f"a frame has {self.code.sent_bits} soft bits, but soft is {list(values.shape)}")
        if start_states is not None:
            start_states = checks.whole_array("start_states", np.ravel(start_states), 0, self.code.states - 1)
        with self._lock:
            words, outcomes = self._native.decode(values.reshape(-1, self.code.sent_bits), start_states)
        frames = values.shape[:-1]
        passed, runs, candidates, masks = (column.reshape(frames) for column in outcomes.T)
        report = Report(words.reshape(*frames, self.code.word_bits), passed != 0, runs, candidates)
        report.crc_mask = np.where(passed, masks.astype(np.uint32), np.int64(-1)).astype(np.int64, copy=False)
        return report

    def fec_decoder(self, *, keep_crc: bool = False) -> Any:
        """Make a decoder for the stock FEC deployments, which cannot say whether the CRC passed.

        Args:
            keep_crc: Whether the CRC's bits follow each message in the output.
        """
        return fec_decoder(self.code._settings, self._settings, keep_crc)

# SPDX-License-Identifier: GPL-3.0-or-later
"""Online learning of the trellis diagram: a new likelihood model for each frame."""

from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import ArrayLike

from ..learn.arrays import MAX_FEATURES, to_labels
from ..learn.fit import fit_likelihood
from ..learn.recipes import RECIPES
from ..trellis.costs import pilot_labels
from ..trellis.tables import as_trellis

_MAX_FRAME_VALUES = 1 << 24


class oltd_costs(gr.basic_block):
    """Online learning of the trellis diagram (OLTD): a likelihood is fitted to each frame's own pilots.

    Synchronised frames of pilots and payload go in. Out comes a float for each class of each payload symbol.

    Args:
        trellis: a Trellis, a trellis.fsm or its file.
        pilots: [n], the trellis inputs that begin each frame, sent from state 0.
        payload_length: the symbols that follow them.
        is_complex: whether the samples are complex, and not real.
        samples_per_symbol: how many samples the stream has for each symbol.
        recipe: as for fit_likelihood.
        frame_tag_key: the key of the tag on each frame's first sample. Without one, frames follow each other
            from the start of the stream.
        keep_pilots: put out the pilots' costs too, as the turbo equaliser wants.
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
        keep_pilots: bool = False,
    ) -> None:
        dtype = np.complex64 if is_complex else np.float32
        gr.basic_block.__init__(self, "oltd_costs", [dtype], [np.float32])
        machine = as_trellis(trellis)
        inputs = to_labels(pilots, machine.inputs, "pilots")
        self._labels, self._payload_state = pilot_labels(machine, inputs), 0
        for symbol in inputs:
            self._payload_state = int(machine.next_state[self._payload_state, symbol])
        self._trellis, self._recipe = machine, recipe
        symbols = len(self._labels) + int(payload_length)
        if recipe not in RECIPES:
            raise ValueError(f"unknown recipe {recipe!r}; the recipes are {', '.join(RECIPES)}")
        if (self._labels >= 0).sum() < 8 or payload_length < 1:
            raise ValueError("a frame needs a payload, and at least 8 pilots beyond the channel's memory")
        if not 1 <= samples_per_symbol <= MAX_FEATURES // 2:
            raise ValueError(f"samples_per_symbol must be from 1 to {MAX_FEATURES // 2}")
        if symbols * max(machine.outputs, samples_per_symbol) > _MAX_FRAME_VALUES:
            raise ValueError(f"a frame may have at most {_MAX_FRAME_VALUES:,} samples or costs")
        self._first_output = 0 if keep_pilots else len(self._labels)
        self._tag = pmt.intern(frame_tag_key) if frame_tag_key else None
        # Frames gather here, so they may be longer than any buffer of the flowgraph.
        self._frame, self._filled = np.empty((symbols, int(samples_per_symbol)), dtype), 0
        self._unsent = np.zeros(0, np.float32)
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if len(self._unsent) else 1]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not len(self._unsent):
            self._gather(input_items[0])
        count = min(len(self._unsent), len(output_items[0]))
        output_items[0][:count], self._unsent = self._unsent[:count], self._unsent[count:]
        return count

    def _gather(self, samples: np.ndarray) -> None:
        if self._tag is not None:
            read = self.nitems_read(0)
            tags = self.get_tags_in_window(0, 0, len(samples), self._tag)
            starts = sorted({tag.offset - read for tag in tags}) + [len(samples)]
            if starts[0] == 0:
                if self._filled:
                    gr.logger(self.alias()).warn("dropped a frame that the next one cut short")
                self._filled, starts = 0, starts[1:] or [0]
            elif not self._filled:
                self.consume(0, starts[0])
                return
            samples = samples[: starts[0]]
        count = min(len(samples), self._frame.size - self._filled)
        self._frame.reshape(-1)[self._filled : self._filled + count] = samples[:count]
        self._filled += count
        self.consume(0, count)
        if self._filled == self._frame.size:
            self._filled, self._unsent = 0, self._frame_costs().ravel()

    def _frame_costs(self) -> np.ndarray:
        pilots, wanted = self._frame[: len(self._labels)], self._frame[self._first_output :]
        usable = np.isfinite(pilots).all(axis=1) & (self._labels >= 0)
        try:
            model = fit_likelihood(
                pilots[usable],
                self._labels[usable],
                self._trellis,
                recipe=self._recipe,
                neighbours=0,
                symbol_priors=False,
            )
        except ValueError as error:
            gr.logger(self.alias()).warn(f"erased a frame: {error}")
            return np.zeros((len(wanted), self._trellis.outputs), np.float32)
        return model.costs(wanted)

# SPDX-License-Identifier: GPL-3.0-or-later
"""Decoding one burst with a residual model's density in place of the ring's formula."""

from typing import Any

from ..._ble_receiver import decode_with_density
from ...pdu import Pmt
from .residual_model import Contexts, Floats
from .site import SiteCollector


def decode_residuals(
    burst: Pmt, model: Any, list_size: int, raw_bytes: bool, site: SiteCollector | None
) -> Pmt | None:
    """The good packet's message, if there is one. The site is given its residuals to train on."""

    def density(medians: Floats, spreads: Floats, radii: Floats) -> Any:
        return model.densities(Contexts(medians, spreads), radii)

    if (result := decode_with_density(burst, density, list_size, raw_bytes)) is None:
        return None
    packet, magnitudes = result
    if site and len(magnitudes):
        contexts = Contexts.of(magnitudes)
        site.submit(features=contexts.features(), labels=contexts.histograms(magnitudes))
    return packet

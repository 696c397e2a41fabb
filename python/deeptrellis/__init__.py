# SPDX-License-Identifier: GPL-3.0-or-later
"""Trellis searches, learned likelihoods and a coherent Bluetooth LE receiver for GNU Radio."""

from typing import Any

from .environment import load as _load

__version__ = "0.2.0"

# Each public name and the module that holds it. Names load on first use, so that a program pays only for
# the libraries that it needs. A name mapped to itself is a public subpackage.
_PUBLIC = {
    # Bluetooth LE and GFSK
    "antenna_combiner": "_antennas",
    "combine_antennas": "_antennas",
    "ble": "ble",
    "ble_burst_finder": "blocks.ble_receiver",
    "ble_decoder": "blocks.ble_receiver",
    "ble_learned_decoder": "blocks.ble_learned_decoder",
    "ble_receiver": "blocks.ble_receiver",
    "demodulate_gfsk": "gfsk.demodulation",
    "gfsk": "gfsk",
    "gfsk_burst_demod": "blocks.gfsk",
    "gfsk_demod": "blocks.gfsk",
    "ble_packet_list": "blocks.ble_packet_list",
    "ble_parser": "blocks.ble_parser",
    "ble_pcap_sink": "blocks.ble_pcap_sink",
    "ble_report_sink": "blocks.ble_report_sink",
    "ble_transmitter": "blocks.ble_transmitter",
    "hackrf_source": "blocks.hackrf_source",
    "recording_source": "blocks.recording_source",
    # Trellis searches
    "Trellis": "trellis.tables",
    "Turbo": "trellis.turbo",
    "bcjr": "trellis.search",
    "bcjr_f": "blocks.searches",
    "bit_costs": "trellis.costs",
    "cc_decoder": "blocks.searches",
    "cc_decoder_fb": "blocks.searches",
    "depuncture_ff": "blocks.searches",
    "estimate_taps": "trellis.costs",
    "gaussian_costs": "trellis.costs",
    "gaussian_costs_c": "blocks.model_costs",
    "gaussian_costs_f": "blocks.model_costs",
    "list_viterbi": "trellis.search",
    "poisson_costs": "trellis.costs",
    "poisson_costs_f": "blocks.model_costs",
    "siso_combined_f": "blocks.combined_searches",
    "siso_f": "blocks.searches",
    "turbo_equalizer": "blocks.searches",
    "turbo_transmitter": "blocks.searches",
    "viterbi": "trellis.search",
    "viterbi_b": "blocks.searches",
    **{f"viterbi_combined_{x}{y}": "blocks.combined_searches" for x in "cfis" for y in "bsi"},
    "viterbi_i": "blocks.searches",
    "viterbi_pdu": "blocks.searches",
    "viterbi_s": "blocks.searches",
    "viterbi_stream": "blocks.searches",
    "viterbi_tagged": "blocks.searches",
    # Learned likelihoods
    "Frame": "link.detector",
    "FrameDetector": "link.detector",
    "frame_detector": "blocks.frame_detector",
    "Likelihood": "learn.likelihood",
    "bcjrnet": "blocks.learned_detectors",
    "block_fading_channel": "blocks.channel_models",
    "channels": "channels",
    "isi_channel": "blocks.channel_models",
    "learn": "learn",
    "oltd_costs": "blocks.oltd",
    "oltd_detector": "blocks.learned_detectors",
    "onnx_likelihood": "blocks.likelihood",
    "pam_interferer": "blocks.channel_models",
    "poisson_channel": "blocks.channel_models",
    "viterbinet": "blocks.learned_detectors",
    "crc_labels": "blocks.labels",
    "pilot_labels": "blocks.labels",
    "reed_solomon_labels": "blocks.labels",
    "sidecar_client": "blocks.sidecar_client",
    # Tail-biting, marker and polar codes
    "tailbiting": "tailbiting",
    "tailbiting_decoder": "blocks.tailbiting",
    "tailbiting_encoder": "blocks.tailbiting",
    "indel_channel": "blocks.indel_channel",
    "ldpc_decoder": "blocks.ldpc",
    "ldpc_encoder": "blocks.ldpc",
    "marker": "marker",
    "marker_decoder": "blocks.marker",
    "marker_detector": "blocks.marker",
    "marker_inserter": "blocks.marker",
    "blind_equalizer": "blocks.polar",
    "pdcch_search": "blocks.polar",
    "polar": "polar",
    "polar_bp_decoder": "blocks.polar",
    "polar_encoder": "blocks.polar",
    "polar_list_decoder": "blocks.polar",
    "polar_pdu_decoder": "blocks.polar",
}

__all__ = sorted(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _load(_PUBLIC[name])
    return module if _PUBLIC[name] == name else getattr(module, name)


def __dir__() -> list[str]:
    return __all__

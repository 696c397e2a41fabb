"""Marker codes."""

NAMES = {
    "marker": "marker",
    "indel_channel": "blocks.indel_channel",
    "ldpc_decoder": "blocks.ldpc",
    "ldpc_encoder": "blocks.ldpc",
    "marker_decoder": "blocks.marker",
    "marker_detector": "blocks.marker",
    "marker_inserter": "blocks.marker",
}

NAMES = {
    "polar": "polar",
    "polar_encoder": "blocks.polar",
    "polar_bp_decoder": "blocks.polar",
    "polar_pdu_decoder": "blocks.polar",
    "blind_equalizer": "blocks.polar",
}

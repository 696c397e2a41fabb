NAMES = {
    "tailbiting": "tailbiting",
    "tailbiting_encoder": "blocks.tailbiting",
    "tailbiting_decoder": "blocks.tailbiting",
}

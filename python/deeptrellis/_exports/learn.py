NAMES = {
    "learn": "learn",
    "channels": "channels",
    "Likelihood": "learn.likelihood",
    "onnx_likelihood": "blocks.likelihood",
    "isi_channel": "blocks.channel_models",
    "poisson_channel": "blocks.channel_models",
    "pam_interferer": "blocks.channel_models",
    "block_fading_channel": "blocks.channel_models",
}

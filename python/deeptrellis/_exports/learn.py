NAMES = {
    "learn": "learn",
    "channels": "channels",
    "Likelihood": "learn.likelihood",
    "onnx_likelihood": "blocks.likelihood",
    "viterbinet": "blocks.learned_detectors",
    "bcjrnet": "blocks.learned_detectors",
    "oltd_detector": "blocks.learned_detectors",
    "oltd_costs": "blocks.oltd",
    "isi_channel": "blocks.channel_models",
    "poisson_channel": "blocks.channel_models",
    "pam_interferer": "blocks.channel_models",
    "block_fading_channel": "blocks.channel_models",
}

version: 1
kind: polar_decoder
title: 5G's broadcast channel, 32 bits and a CRC of 24 in 864
seed: 3
x: {setting: ebn0_db, label: Eb/N0 (dB), values: [1, 2, 3, 4]}
settings: {nr: pbch, frames: 2000}
curves:
  - {label: List of 1, decoder: list, list_size: 1}
  - {label: List of 8, decoder: list, list_size: 8}
  - {label: List of 32, decoder: list, list_size: 32}
  - {label: "BP, up to 50 iterations", iterations: 50, early_stop: true}
stop: {errors: 100, min_batches: 1, max_batches: 8}
quick:
  x: [1, 3]
  settings: {frames: 100}
plot: [fer]

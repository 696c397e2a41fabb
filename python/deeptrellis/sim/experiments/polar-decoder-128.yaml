version: 1
kind: polar_decoder
title: "Polar (128,64) in 5G's order, 5 iterations (Teng and Chen, Fig. A.1)"
seed: 1
x: {setting: ebn0_db, label: Eb/N0 (dB), values: [0, 1, 2, 3, 4, 5]}
settings: {length: 128, crc: null, frames: 10000}
curves:
  - {label: Plain BP}
  - {label: Frozen-bit loss, model: polar128-frozen}
  - {label: Cross-entropy, model: polar128-supervised}
  - {label: CRC loss, model: polar128-crc}
  - {label: "CRC loss, 30 iterations", model: polar128-crc, iterations: 30}
  - {label: gr-fec SC, decoder: stock, list_size: 1, frames: 4000}
  - {label: gr-fec SC list of 8, decoder: stock, list_size: 8, frames: 1000}
stop: {errors: 1000, min_batches: 4, max_batches: 100}
quick:
  x: [1, 3]
  settings: {frames: 1000}
plot: [fer, ber]

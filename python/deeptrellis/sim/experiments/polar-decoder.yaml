version: 1
kind: polar_decoder
title: "Polar (64,32), the first author's frozen set, 5 iterations (Teng and Chen, Fig. 5)"
seed: 1
x: {setting: ebn0_db, label: Eb/N0 (dB), values: [0, 1, 2, 3, 4, 5]}
settings:
  # As in the author's results, errors count in all 32 bits.
  crc: null
  frames: 20000
  info_positions: [15, 23, 26, 27, 28, 29, 30, 31, 38, 39, 41, 42, 43, 44, 45, 46, 47, 49, 50, 51, 52, 53, 54, 55,
    56, 57, 58, 59, 60, 61, 62, 63]
curves:
  - {label: Plain BP}
  - {label: Frozen-bit loss, model: polar64-paper-frozen}
  - {label: Cross-entropy, model: polar64-paper-supervised}
  - {label: CRC loss, model: polar64-paper-crc}
  - {label: "CRC loss, 30 iterations", model: polar64-paper-crc, iterations: 30}
  - {label: gr-fec SC, decoder: stock, list_size: 1, frames: 4000}
  - {label: gr-fec SC list of 8, decoder: stock, list_size: 8, frames: 1000}
stop: {errors: 1000, min_batches: 10, max_batches: 100}
quick:
  x: [1, 3]
  settings: {frames: 1000}
plot: [fer, ber]
reference:
  - label: Author's supervised decoder
    points: [[0, 0.701], [1, 0.449], [2, 0.207], [3, 0.061], [4, 0.0110], [5, 1.09e-3]]

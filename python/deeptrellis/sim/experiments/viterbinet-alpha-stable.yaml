version: 1
kind: viterbinet
title: ViterbiNet Fig. 9, ISI with alpha-stable noise
seed: 1
x: {setting: snr_db, label: SNR (dB), values: [10, 14, 18, 22, 26, 30]}
settings: {channel: alpha-stable, decays: [0.2]}
curves:
  - {label: 'Density on the paper''s grid, Algorithm 1', detector: paper-grid, traceback: false}
  - {label: 'Paper''s recipe, Algorithm 1', detector: viterbinet-paper, traceback: false}
  - {label: viterbinet, detector: viterbinet, x: [22]}
  - {label: auto, detector: auto}
  - {label: Exact density, detector: model}
stop: {min_batches: 4, max_batches: 4}
quick:
  x: [14, 22]
  settings: {symbols: 20000}
reference:
  - {label: 'Paper: ViterbiNet', points: [[22, 5e-2]]}
  - {label: 'Paper: SBRNN', points: [[30, 5e-2]]}

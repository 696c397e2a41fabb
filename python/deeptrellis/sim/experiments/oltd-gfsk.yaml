version: 1
kind: oltd_turbo
title: OLTD Fig. 13, coded GFSK at S=2, from 256 pilots
seed: 1
x: {setting: snr_db, label: Es/N0 (dB), values: [-1.5, -1, -0.5, 0, 0.5, 1]}
settings: {channel: gfsk, frames: 40}
curves:
  - {label: 'Known channel, no interleaver', detector: model, interleaver: false, iterations: 0, x: [-1, 1, 3, 4, 5]}
  - {label: 'Known channel, 0 iterations', detector: model, iterations: 0, x: [-1, 1, 2, 3]}
  - {label: 'Known channel, 1 iteration', detector: model, iterations: 1}
  - {label: 'Known channel, 2 iterations', detector: model}
  - {label: 'oltd, no interleaver', detector: oltd, interleaver: false, iterations: 0, x: [-1, 1, 3, 4, 5]}
  - {label: 'oltd, 0 iterations', detector: oltd, iterations: 0, x: [-1, 1, 2, 3]}
  - {label: 'oltd, 1 iteration', detector: oltd, iterations: 1}
  - {label: 'oltd, 2 iterations', detector: oltd}
  - {label: 'Paper''s recipe, 2 iterations', detector: oltd-paper}
stop: {errors: 1000, min_batches: 4, max_batches: 12}
quick: {x: [-1, 0]}

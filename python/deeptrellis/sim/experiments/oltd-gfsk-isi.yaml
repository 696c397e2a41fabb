version: 1
kind: oltd_turbo
title: OLTD Fig. 14, coded GFSK through two taps, from 256 pilots
seed: 1
x: {setting: snr_db, label: Es/N0 (dB), values: [-3, -2.5, -2, -1.5, -1]}
settings: {channel: gfsk-isi, frames: 40}
curves:
  - {label: 'Known channel, 0 iterations', detector: model, iterations: 0, x: [-2, -1, 0, 1, 2]}
  - {label: 'Known channel, 1 iteration', detector: model, iterations: 1}
  - {label: 'Known channel, 2 iterations', detector: model}
  - {label: 'oltd, 0 iterations', detector: oltd, iterations: 0, x: [-2, -1, 0, 1, 2]}
  - {label: 'oltd, 1 iteration', detector: oltd, iterations: 1}
  - {label: 'oltd, 2 iterations', detector: oltd}
  - {label: 'Paper''s recipe, 2 iterations', detector: oltd-paper}
stop: {errors: 1000, min_batches: 4, max_batches: 10}
quick: {x: [-3, -2]}

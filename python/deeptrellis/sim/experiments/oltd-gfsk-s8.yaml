version: 1
kind: oltd_turbo
title: OLTD Fig. 13, coded GFSK at S=8, from 256 pilots
seed: 1
x: {setting: snr_db, label: Es/N0 (dB), values: [-7, -6, -5.5, -5, -4]}
settings: {channel: gfsk, spreading: 8}
curves:
  - {label: 'Known channel, no interleaver', detector: model, interleaver: false, iterations: 0, x: [-4, -2, -1, 0, 1]}
  - {label: 'Known channel, 0 iterations', detector: model, iterations: 0, x: [-5, -3, -2, -1]}
  - {label: 'Known channel, 1 iteration', detector: model, iterations: 1}
  - {label: 'Known channel, 2 iterations', detector: model}
  - {label: 'oltd, no interleaver', detector: oltd, interleaver: false, iterations: 0, x: [-4, -2, -1, 0, 1]}
  - {label: 'oltd, 0 iterations', detector: oltd, iterations: 0, x: [-5, -3, -2, -1]}
  - {label: 'oltd, 1 iteration', detector: oltd, iterations: 1}
  - {label: 'oltd, 2 iterations', detector: oltd}
  - {label: 'Paper''s recipe, 2 iterations', detector: oltd-paper}
stop: {errors: 1000, min_batches: 3, max_batches: 6}
quick: {x: [-7, -5]}

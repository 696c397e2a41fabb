version: 1
kind: oltd_turbo
title: OLTD Fig. 12, turbo equalisation in a Poisson channel, from 500 pilots
seed: 1
x: {setting: snr_db, label: SNR (dB), values: [12, 14, 15, 16, 18]}
settings: {channel: poisson, pilots: 500}
curves:
  - {label: 'Known channel, 2 iterations', detector: model}
  - {label: 'Paper''s recipe, 0 iterations', detector: oltd-paper, iterations: 0}
  - {label: 'Paper''s recipe, 1 iteration', detector: oltd-paper, iterations: 1}
  - {label: 'Paper''s recipe, 2 iterations', detector: oltd-paper}
  - {label: 'auto, 2 iterations', detector: auto}
  - {label: 'BCJRNet as a posterior, 0 iterations', detector: viterbinet-paper, as_posterior: true, iterations: 0}
  - {label: 'BCJRNet as a posterior, 2 iterations', detector: viterbinet-paper, as_posterior: true}
  - {label: 'BCJRNet as a likelihood, 2 iterations', detector: viterbinet-paper}
stop: {min_batches: 3, max_batches: 3}
quick: {x: [12, 15]}

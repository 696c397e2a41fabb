version: 1
kind: oltd
title: OLTD Fig. 9, QPSK through two taps in Cauchy noise, from 500 pilots
seed: 1
x: {setting: cauchy_scale, label: Cauchy scale, values: [0.001, 0.01, 0.03, 0.1, 1], scale: log}
curves:
  - {label: 'Known taps, Gaussian costs', detector: model}
  - {label: Paper's recipe, detector: oltd-paper}
  - {label: Paper's recipe at 0.01, detector: oltd-paper, learning_rate: 0.01}
  - {label: oltd, detector: oltd}
  - {label: auto, detector: auto}
  - {label: Exact density, detector: exact}
stop: {errors: 300, min_batches: 4, max_batches: 8}
quick: {x: [0.01, 0.1]}

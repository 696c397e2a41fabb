version: 1
kind: oltd
title: OLTD Fig. 8, QPSK through two taps in Gaussian noise, from 500 pilots
seed: 1
x: {setting: snr_db, label: Es/N0 (dB), values: [0, 4, 8, 10, 11, 12]}
curves:
  - {label: 'Known channel, Viterbi', detector: model}
  - {label: 'Known channel, BCJR', detector: model, search: bcjr}
  - {label: 'Paper''s recipe, Viterbi', detector: oltd-paper}
  - {label: 'oltd, Viterbi', detector: oltd}
  - {label: 'oltd, BCJR', detector: oltd, search: bcjr}
  - {label: 'auto, Viterbi', detector: auto}
stop: {errors: 3000, min_batches: 3, max_batches: 12}
quick: {x: [4, 10]}

version: 1
kind: oltd
title: OLTD Fig. 11, the number of pilots
seed: 1
x: {setting: pilots, label: Pilots, values: [50, 100, 200, 500, 1000, 2000], scale: log}
settings: {snr_db: 10}
curves:
  - {panel: Gaussian, label: 'Known taps, Gaussian costs', detector: model}
  - {panel: Gaussian, label: Paper's recipe, detector: oltd-paper}
  - {panel: Gaussian, label: auto, detector: auto}
  - {panel: Cauchy, cauchy_scale: 0.03, label: 'Known taps, Gaussian costs', detector: model}
  - {panel: Cauchy, cauchy_scale: 0.03, label: Paper's recipe, detector: oltd-paper}
  - {panel: Cauchy, cauchy_scale: 0.03, label: auto, detector: auto}
  - {panel: Cauchy, cauchy_scale: 0.03, label: Exact density, detector: exact}
  - {panel: Interferer at -7 dB, interferer_power: 5, label: 'Known taps, Gaussian costs', detector: model}
  - {panel: Interferer at -7 dB, interferer_power: 5, label: Paper's recipe, detector: oltd-paper}
  - {panel: Interferer at -7 dB, interferer_power: 5, label: auto, detector: auto}
  - {panel: Interferer at -7 dB, interferer_power: 5, label: Exact density, detector: exact}
stop: {min_batches: 3, max_batches: 3}
quick: {x: [100, 500]}

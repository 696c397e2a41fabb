version: 1
kind: ble_office
title: Bluetooth LE in a simulated office, ten channels at 20 Msps
seed: 1
x: {setting: wifi_share, label: Share of the time that each Wi-Fi channel is busy, values: [0, 0.25, 0.5]}
curves:
  - {label: Default}
  - {label: Formulas alone, receiver: model}
  - {label: Finding links, find_links: true, seconds: 2}
stop: {errors: 1000, max_batches: 4}
quick:
  x: [0.25]
  settings: {seconds: 0.1}
  stop: {errors: 1, max_batches: 1}
plot: [per, coded, links]

# Networks are trained as the experiment runs, which needs PyTorch. FBGRU starts from the shipped model.
version: 1
kind: marker
title: Marker codes on IDS with other Ps, and with unequal Pi and Pd
seed: 1
x: {setting: p, label: Pi and Pd unless fixed, values: [0.004, 0.008, 0.012, 0.016, 0.02]}
settings: {channel: ids}
curves:
  - {label: FB, panel: Ps = 0.002, p_sub: 0.002}
  - {label: FB with uncertain CSI, panel: Ps = 0.002, csi_error: 0.4, p_sub: 0.002}
  - {label: FBNet with uncertain CSI, panel: Ps = 0.002, detector: fbnet, csi_error: 0.4, p_sub: 0.002}
  - {label: FBGRU with uncertain CSI, panel: Ps = 0.002,
     detector: fbgru, train_from: fbgru, train_frames: 20000, train_steps: 200, csi_error: 0.4,
     p_sub: 0.002}
  - {label: FB, panel: Ps = 0.016, p_sub: 0.016}
  - {label: FB with uncertain CSI, panel: Ps = 0.016, csi_error: 0.4, p_sub: 0.016}
  - {label: FBNet with uncertain CSI, panel: Ps = 0.016, detector: fbnet, csi_error: 0.4, p_sub: 0.016}
  - {label: FBGRU with uncertain CSI, panel: Ps = 0.016,
     detector: fbgru, train_from: fbgru, train_frames: 20000, train_steps: 200, csi_error: 0.4,
     p_sub: 0.016}
  - {label: FB, panel: Pi = 0.004, p_ins: 0.004}
  - {label: FB with uncertain CSI, panel: Pi = 0.004, csi_error: 0.4, p_ins: 0.004}
  - {label: FBNet with uncertain CSI, panel: Pi = 0.004, detector: fbnet, csi_error: 0.4, p_ins: 0.004}
  - {label: FBGRU with uncertain CSI, panel: Pi = 0.004,
     detector: fbgru, train_from: fbgru, train_frames: 20000, train_steps: 200, csi_error: 0.4,
     p_ins: 0.004}
  - {label: FB, panel: Pd = 0.004, p_del: 0.004}
  - {label: FB with uncertain CSI, panel: Pd = 0.004, csi_error: 0.4, p_del: 0.004}
  - {label: FBNet with uncertain CSI, panel: Pd = 0.004, detector: fbnet, csi_error: 0.4, p_del: 0.004}
  - {label: FBGRU with uncertain CSI, panel: Pd = 0.004,
     detector: fbgru, train_from: fbgru, train_frames: 20000, train_steps: 200, csi_error: 0.4,
     p_del: 0.004}
stop: {errors: 200, min_batches: 5, max_batches: 10}
quick:
  x: [0.004, 0.012, 0.02]
  settings: {frames: 50, train_frames: 30, train_steps: 12}
plot: [ber]

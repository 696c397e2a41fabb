# Fig. 4 of Raviv, Schwartz and Be'ery (2021). The reference points are the authors' own results.
version: 1
kind: tailbiting
title: Tail-biting decoders, messages of 13 and 15 bits
seed: 4
x: {setting: snr_db, label: "SNR, 1/σ² (dB)", values: [-2, -1, 0, 1, 2]}
curves:
  - {label: CVA, panel: "(87,29,13)", message_bits: 13,
     method: cva}
  - {label: List CVA of 8, panel: "(87,29,13)", message_bits: 13,
     method: lcva}
  - {label: Gated ensemble untrained, panel: "(87,29,13)", message_bits: 13,
     method: wcvae, paper: true, model: untrained}
  - {label: Ensemble without gate, panel: "(87,29,13)", message_bits: 13,
     method: wcvae, paper: true, gate: false, x: [-2, -1, 0]}
  - {label: Gated ensemble as in the paper, panel: "(87,29,13)", message_bits: 13,
     method: wcvae, paper: true}
  - {label: Gated ensemble, panel: "(87,29,13)", message_bits: 13,
     method: wcvae}
  - {label: Genie list of 8, panel: "(87,29,13)", message_bits: 13,
     method: list, genie: true, x: [-2, -1, 0]}
  - {label: List of 256, panel: "(87,29,13)", message_bits: 13,
     method: list, list_size: 256, x: [-2, -1, 0]}
  - {label: CVA, panel: "(93,31,15)", message_bits: 15,
     method: cva}
  - {label: List CVA of 8, panel: "(93,31,15)", message_bits: 15,
     method: lcva}
  - {label: Gated ensemble untrained, panel: "(93,31,15)", message_bits: 15,
     method: wcvae, paper: true, model: untrained}
  - {label: Ensemble without gate, panel: "(93,31,15)", message_bits: 15,
     method: wcvae, paper: true, gate: false, x: [-2, -1, 0]}
  - {label: Gated ensemble as in the paper, panel: "(93,31,15)", message_bits: 15,
     method: wcvae, paper: true}
  - {label: Gated ensemble, panel: "(93,31,15)", message_bits: 15,
     method: wcvae}
  - {label: Genie list of 8, panel: "(93,31,15)", message_bits: 15,
     method: list, genie: true, x: [-2, -1, 0]}
  - {label: List of 256, panel: "(93,31,15)", message_bits: 15,
     method: list, list_size: 256, x: [-2, -1, 0]}
stop: {errors: 400, max_batches: 60}
quick:
  x: [-1, 0]
  settings: {frames: 1000}
plot: [fer, runs]
reference:
  - {label: Authors' CVA, panel: "(87,29,13)", metric: fer,
     points: [[-2, 0.3897], [-1, 0.165], [0, 0.03911], [1, 0.005208], [2, 0.0003984]]}
  - {label: Authors' gated ensemble, panel: "(87,29,13)", metric: fer,
     points: [[-2, 0.2843], [-1, 0.09667], [0, 0.01583], [1, 0.001077], [2, 3.88e-05]]}
  - {label: Authors' gated ensemble, panel: "(87,29,13)", metric: runs,
     points: [[-2, 7.056], [-1, 4.695], [0, 3.358], [1, 3.038], [2, 3.009]]}
  - {label: Authors' CVA, panel: "(93,31,15)", metric: fer,
     points: [[-2, 0.3847], [-1, 0.143], [0, 0.03311], [1, 0.00352], [2, 0.0002525]]}
  - {label: Authors' gated ensemble, panel: "(93,31,15)", metric: fer,
     points: [[-2, 0.284], [-1, 0.08433], [0, 0.01376], [1, 0.001077], [2, 3.569e-05]]}
  - {label: Authors' gated ensemble, panel: "(93,31,15)", metric: runs,
     points: [[-2, 7.48], [-1, 4.654], [0, 3.363], [1, 3.042], [2, 3.009]]}

# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_hackrf_source
label: HackRF Source (libhackrf)
category: '[Deep Trellis]/Sources'
flags: [python, throttle]

parameters:
- id: samp_rate
  label: Sample Rate
  dtype: real
  default: samp_rate
- id: freq
  label: Centre (Hz)
  dtype: real
  default: 2427e6
- id: lna
  label: LNA Gain (dB)
  dtype: real
  default: '32'
- id: vga
  label: VGA Gain (dB)
  dtype: real
  default: '24'
- id: amp
  label: Amplifier (14 dB)
  dtype: bool
  default: 'False'
- id: auto_gain
  label: Automatic Gain
  dtype: bool
  default: 'False'
- id: bandwidth
  label: Filter (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if bandwidth else 'part' }
- id: ppm
  label: Crystal Error (ppm)
  dtype: real
  default: '0'
  hide: part
- id: args
  label: Device Arguments
  dtype: string
  default: ''
  hide: part
- id: reconnect
  label: Reconnect
  dtype: bool
  default: 'False'
  hide: part

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ 0 <= lna <= 40 }
- ${ 0 <= vga <= 62 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.hackrf_source(${samp_rate}, ${freq}, lna=${lna}, vga=${vga}, amp=${amp}, auto_gain=${auto_gain}, bandwidth=${bandwidth}, ppm=${ppm}, args=${args}, reconnect=${reconnect})
  callbacks:
  - set_freq(${freq})
  - set_lna(${lna})
  - set_vga(${vga})
  - set_amp(${amp})
  - set_auto_gain(${auto_gain})

documentation: |-
  Receives from a HackRF through libhackrf. Unlike the stock Soapy source, it never repeats samples when USB is late, and it reads the radio's own count of losses.

  Output: complex samples that span -1 to 1. The first, and each that follows a loss, is tagged rx_time, in seconds from the first.

  Sample Rate: 1 to 20 Msps; fixed while it runs.
  Centre (Hz): where it is tuned.
  LNA Gain (dB): 0 to 40, in steps of 8.
  VGA Gain (dB): 0 to 62, in steps of 2.
  Amplifier (14 dB): a signal above -5 dBm can damage it.
  Automatic Gain: moves the LNA and the VGA between packets, to keep the noise a few steps high and avoid clipping.
  Filter (Hz): 0 takes three quarters of the rate, which keeps aliases out. A HackRF Pro chooses its own.
  Crystal Error (ppm): how fast the radio's crystal runs; the tuning makes up for it.
  Device Arguments: such as serial=1234 or bias_tx=true.
  Reconnect: wait for a radio that has stalled or been unplugged, instead of ending the stream.

file_format: 1

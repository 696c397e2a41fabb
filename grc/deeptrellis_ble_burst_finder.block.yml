# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_ble_burst_finder
label: BLE Burst Finder
category: '[Deep Trellis]/Bluetooth LE'
flags: [python]

parameters:
- id: samp_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
- id: tuning
  label: Input
  dtype: enum
  default: channel
  options: [channel, band, offset]
  option_labels: [Centred on one channel, Every channel in the band, One channel off centre]
  hide: part
- id: channel
  label: Channel Index
  dtype: int
  default: '37'
  hide: ${ 'all' if tuning == 'band' else 'none' }
- id: freq
  label: Centre Frequency (Hz)
  dtype: real
  default: '2426e6'
  hide: ${ 'all' if tuning == 'channel' else 'none' }
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  options: [1, 2]
  hide: part
- id: phys
  label: PHYs
  dtype: enum
  default: None
  options: [None, "'coded'", "'1M'", "'2M'", "'1M,coded'", "'1M,2M'", "'2M,coded'"]
  option_labels: [All, Coded, 1M, 2M, 1M and Coded, 1M and 2M, 2M and Coded]
- id: access_address
  label: Access Address
  dtype: hex
  default: '0x8E89BED6'
  hide: part
- id: crc_init
  label: CRC Start
  dtype: hex
  default: '0x555555'
  hide: part
- id: whitening
  label: Whitening
  dtype: string
  default: auto
  hide: part
- id: find_links
  label: Find Running Links
  dtype: bool
  default: 'False'
- id: key_file
  label: Key File
  dtype: file_open
  default: ''
  hide: part
- id: addresses
  label: Own Devices
  dtype: string
  default: ''
  hide: part
- id: busy_air
  label: Send Busy Air
  dtype: bool
  default: 'False'
- id: live
  label: Live Source
  dtype: bool
  default: 'False'
  hide: part
- id: threads
  label: Threads
  dtype: int
  default: '0'
  hide: part

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}

outputs:
- {domain: message, id: bursts}

asserts:
- ${ 1e6 <= samp_rate <= 122.88e6 }
- ${ antennas in (1, 2) }
- ${ 0 <= channel <= 39 }
- ${ tuning == 'channel' or 2402e6 - samp_rate / 2 < freq < 2480e6 + samp_rate / 2 }
- ${ whitening in ('auto', 'off') or whitening.isdigit() and int(whitening) <= 39 }
- ${ 0 <= threads <= 256 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.ble_burst_finder(
        ${samp_rate},
        channel=${ None if tuning == 'band' else channel },
        freq=${ None if tuning == 'channel' else freq },
        antennas=${antennas},
        phys=${phys},
        access_address=${access_address},
        crc_init=${crc_init},
        whitening=${whitening},
        find_links=${find_links},
        key_file=${key_file},
        addresses=${addresses},
        busy_air=${busy_air},
        live=${live},
        threads=${threads})
  callbacks:
  - set_samp_rate(${samp_rate})
  - set_channel(${ None if tuning == 'band' else channel })
  - set_freq(${ None if tuning == 'channel' else freq })

documentation: |-
  The first stage of BLE Receiver: finds access addresses, reads each header and cuts the packet out.

  Input: complex samples at any level, 1 to 122.88 Msps. rx_time tags set the packets' time; rx_freq and rx_rate tags retune the block, and so do changes to the rate, channel and centre while it runs.
  bursts: one PDU of complex samples (4 Msps) for each packet, in order of time, for BLE Decoder.

  Channel Index: 0 to 39; 37, 38 and 39 carry primary advertising.
  Centre Frequency: of the input, in Hz.
  PHYs: fewer take less time.
  Antennas: with 2, connect two receivers of one radio.
  Access Address, CRC Start: those of advertising, or of a link that you know.
  Whitening: auto (by channel), off, or a channel index.
  Find Running Links: also finds connections and periodic trains that began before the flowgraph, from three of their packets.
  Key File: as for the BLE Parser. With it, links that encrypted packets announce are followed.
  Own Devices: addresses whose links are the last to be dropped, as are those of the key file's IRKs.
  Send Busy Air: lets BLE Learned Decoder find packets under another signal. Connect BLE Decoder's air port to it.
  Live Source: for a radio. While the block falls behind, it sheds its least valuable work and says so in the log.
  Threads: 0 follows the channels and the cores. The count never changes the results.

file_format: 1

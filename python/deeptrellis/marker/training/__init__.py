# SPDX-License-Identifier: GPL-3.0-or-later
"""Training of FBNet and FBGRU. Of the marker code, only this package imports PyTorch. Private.

The shipped models were trained on the default channel, and then as follows:

fbnet: `--channel mixed --frames 600 --epochs 15`; a CPU minute in all.
fbgru: after 6,000 steps, `--channel mixed` for 6,400 and for 10,000 more; 32 minutes.
fbgru-bursty: after 6,000 steps, the command in its metadata; 22 minutes.

All steps but the last 10,000 of fbgru used the SOAP optimiser, and Adam's models differ by a few per cent.
"""

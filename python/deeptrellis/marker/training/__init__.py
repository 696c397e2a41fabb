# SPDX-License-Identifier: GPL-3.0-or-later
"""Training of FBNet and FBGRU. Of the marker code, only this package imports PyTorch. Private."""

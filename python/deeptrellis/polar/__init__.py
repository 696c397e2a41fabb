"""Polar codes with weighted belief propagation, and receivers that learn from the code's own parity checks.

The methods are those of Teng and Chen, "Syndrome-enabled unsupervised learning for neural network-based polar
decoder and jointly optimized blind equalizer", IEEE JETCAS, 2020.
"""

from .code import Code, Decoded
from .equalizer import Equalized, equalize
from .training import train

__all__ = ["Code", "Decoded", "Equalized", "equalize", "train"]

"""Frames of a linear modulation, from raw IQ to symbols: synchronisation, equalisation and detection."""

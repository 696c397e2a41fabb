"""Radios as sources of dated samples, each driver in a process of its own. Private."""

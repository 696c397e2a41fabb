"""Readers and writers of files. Private."""

"""The input: its tables and keys, presets, overrides, and the decoding of text."""

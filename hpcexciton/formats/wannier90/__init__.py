"""Wannier90's files, and WanTiBEXOS's, which wrap them. `seed.read` makes a model of a folder."""

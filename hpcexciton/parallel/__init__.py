"""Ranks, their shares of the mesh, and the FFT. Only `mpi.py` imports mpi4py."""

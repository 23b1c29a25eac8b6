"""The screened Coulomb potentials."""

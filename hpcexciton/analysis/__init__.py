"""All that comes after the solvers: what the excitons are like, and how good the spectra are."""

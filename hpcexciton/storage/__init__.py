"""HDF5 files and checkpoints, and how objects are packed for them."""

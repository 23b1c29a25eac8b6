"""A finished run: the Results object, its summary and its export. No MPI is needed."""

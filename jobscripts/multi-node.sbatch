#!/bin/bash
# One run on several nodes:   sbatch jobscripts/multi-node.sbatch inputs/million.toml
# `hpcexciton check INPUT --ranks N` gives the memory per rank. The output must lie on a file
# system that all nodes share.
#SBATCH --job-name=hpcexciton
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=2
#SBATCH --time=02:00:00
set -euo pipefail

# Load your modules here. The plugin must match your MPI: pmix for Open MPI, pmi2 for MPICH.
hpcexciton=${HPCEXCITON:-.venv/bin/hpcexciton}
plugin=${SLURM_MPI_TYPE:-pmix}

# srun does not always inherit --cpus-per-task. Each rank runs that many BLAS and FFT threads.
export OMP_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1}
srun --mpi="$plugin" --kill-on-bad-exit --cpus-per-task="$OMP_NUM_THREADS" \
    "$hpcexciton" run "${@:?give an input file}" --restart

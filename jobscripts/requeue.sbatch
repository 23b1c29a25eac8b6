#!/bin/bash
# A run longer than the time limit:   sbatch jobscripts/requeue.sbatch inputs/million.toml
# Five minutes before the limit SLURM signals the ranks. They write a checkpoint and exit with
# status 3, and the job goes back in the queue. Allow more time for a checkpoint of many GB.
#SBATCH --job-name=hpcexciton
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# Load your modules here. The plugin must match your MPI: pmix for Open MPI, pmi2 for MPICH.
hpcexciton=${HPCEXCITON:-.venv/bin/hpcexciton}
plugin=${SLURM_MPI_TYPE:-pmix}
most_restarts=20

# scancel also makes the ranks exit with status 3, and a cancelled job must not come back.
trap 'exit 143' TERM

status=0
# Where a site sets KillOnBadExit, the first rank to exit would get the rest killed, and srun
# would report that in place of status 3.
srun --mpi="$plugin" --kill-on-bad-exit=0 \
    "$hpcexciton" run "${@:?give an input file}" --restart || status=$?
# 138 is the same signal, if it arrives while the program starts or ends.
if [[ $status = 3 || $status = 138 ]] && [ "${SLURM_RESTART_COUNT:-0}" -lt "$most_restarts" ]; then
    echo "Requeueing job $SLURM_JOB_ID"
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"

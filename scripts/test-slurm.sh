#!/usr/bin/env bash
# Starts a one-node SLURM on the loopback address, runs tests/cluster on it, and stops it.
set -euo pipefail
cd "$(dirname "$0")/.."
[ "$(id -u)" -eq 0 ] || { echo "SLURM's daemons need root: run sudo make test-slurm." >&2; exit 1; }
scripts/debian-packages.sh slurmctld slurmd slurm-client munge libpmix-dev  # for srun --mpi=pmix

scratch=$(mktemp -d)
daemons=()
stop() {
    [ ${#daemons[@]} -lt 3 ] || timeout 10 scancel --partition=p || true
    for ((n = ${#daemons[@]} - 1; n >= 0; n--)); do
        kill "${daemons[n]}" 2> /dev/null && wait "${daemons[n]}" || true
    done
    rm -rf "$scratch"
}
trap stop EXIT

# Free ports, so that a SLURM that already runs on this machine is left alone.
read -r controller_port node_port < <(.venv/bin/python -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(s.getsockname()[1] for s in sockets))')

chmod 755 "$scratch"
mkdir "$scratch/state" "$scratch/spool"
export SLURM_CONF=$scratch/slurm.conf HPCEXCITON_TEST_SLURM=1
cat > "$SLURM_CONF" << CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
# A requeued job waits until its old credential has expired.
AuthInfo=socket=$scratch/munge.sock,cred_expire=5
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/controller.pid
SlurmdPidFile=$scratch/node.pid
KillOnBadExit=1
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=p Nodes=localhost Default=YES
CONF

mungekey --create --keyfile="$scratch/munge.key"
munged --foreground --key-file="$scratch/munge.key" --socket="$scratch/munge.sock" \
    --pid-file="$scratch/munge.pid" --seed-file="$scratch/munge.seed" > "$scratch/munge.log" 2>&1 &
daemons+=($!)
for _ in $(seq 50); do [ -S "$scratch/munge.sock" ] || sleep 0.1; done
slurmctld -D -c > "$scratch/controller.log" 2>&1 &
daemons+=($!)
slurmd -D -N localhost > "$scratch/node.log" 2>&1 &
daemons+=($!)

is_idle() { [ "$(timeout 5 sinfo --noheader --format=%T 2> /dev/null)" = idle ]; }
for _ in $(seq 30); do is_idle && break || sleep 1; done
is_idle || { tail -n 20 "$scratch"/*.log >&2; echo "SLURM did not start." >&2; exit 1; }

OMPI_MCA_btl=self,vader .venv/bin/pytest -m slow tests/cluster/test_jobscripts.py "$@"

#!/usr/bin/env bash
# one_node_slurm.sh FOLDER COMMAND...: run a command beside a Slurm whose files are in FOLDER.
# Start it in new network, host-name and process namespaces: it then has only loopback, and its
# daemons end with it.
set -euo pipefail
state=$1
shift
ip link set lo up
hostname localhost
mkdir -p "$state"/{controller,node}
head -c 1024 /dev/urandom > "$state/munge.key"
chmod 600 "$state/munge.key"
munged --force --key-file="$state/munge.key" --socket="$state/munge.socket" \
    --pid-file="$state/munge.pid" --log-file="$state/munge.log" --seed-file="$state/munge.seed"

export SLURM_CONF=$state/slurm.conf
cat > "$SLURM_CONF" <<CONF
ClusterName=bstats
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
SlurmctldLogFile=$state/slurmctld.log
SlurmdLogFile=$state/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=only Nodes=localhost Default=YES State=UP
CONF
# The resolver ignores IPv4, numeric addresses too, unless some address other than 127.0.0.1 exists.
ip address add 127.0.0.2/8 dev lo
slurmctld
slurmd -N localhost
for _ in $(seq 30); do
    [ "$(sinfo --noheader --format=%t)" = idle ] && break
    sleep 1
done
"$@"

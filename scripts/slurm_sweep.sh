#!/usr/bin/env bash
# Runs a small sweep, one job of which must fail, on a one-node Slurm that lasts as long as this script.
# It needs root, `make install`, and Debian's slurm-wlm, munge and iproute2.
set -euo pipefail
cd "$(dirname "$0")/.."

# Slurm's daemons get a network of their own, with nothing in it but loopback.
if [[ ${1:-} != --inside ]]; then
    exec unshare --net --uts bash scripts/slurm_sweep.sh --inside
fi
ip link set lo up
ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, the C library resolves no name for Slurm
hostname localhost

state=$(mktemp -d)
chmod 755 "$state"
trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -rf "$state"' EXIT
export SLURM_CONF=$state/slurm.conf
cat >"$SLURM_CONF" <<END
ClusterName=dfl
SlurmctldHost=localhost
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket=$state/munge.socket
SlurmUser=root
StateSaveLocation=$state
SlurmdSpoolDir=$state
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/pgid
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost CPUs=$(nproc)
PartitionName=all Nodes=ALL Default=YES
END

mungekey --keyfile "$state/munge.key"
munged --foreground --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
    --pid-file "$state/munge.pid" --seed-file "$state/munge.seed" &>"$state/munged.log" &
sleep 1
slurmctld -D &>"$state/slurmctld.log" &
slurmd -D &>"$state/slurmd.log" &
if ! timeout 20 bash -c 'until sinfo --noheader 2>/dev/null | grep -qw idle; do sleep 1; done'; then
    tail "$state"/*.log >&2
    exit 1
fi

if .venv/bin/python train.py -m experiment=battery loss=mse,hybrid,newsvendor data.source.days=200 \
    hydra/launcher=submitit_slurm hydra.launcher.timeout_min=5 "output_dir=$state/sweep"; then
    echo "loss=newsvendor does not suit a battery, and its job should have failed" >&2
    exit 1
fi
test -f "$state/sweep/0/report.html" -a -f "$state/sweep/1/report.html"
.venv/bin/dfl compare "$state/sweep"

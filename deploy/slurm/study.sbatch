#!/bin/bash
# Runs a study on all nodes of a Slurm job. Near the time limit it checkpoints, and queues again.
# Usage: sbatch [SBATCH OPTION...] study.sbatch STUDY [OPTION OF `closure-study run`...]
# docs/slurm.md explains its use.
#SBATCH --job-name=closure-study
#SBATCH --ntasks-per-node=1
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append

if ! command -v closure-study > /dev/null; then
    echo "error: closure-study is not on the PATH. Activate its environment before sbatch." >&2
    exit 2
fi

closure-study run "$@" --address slurm &
driver=$!

out_of_time=
trap 'out_of_time=1; echo "The time limit is near: checkpointing"; kill -USR1 $driver' USR1
trap 'kill -TERM $driver' TERM

# A signal ends a `wait`, but the driver must be given the time to tidy up.
while kill -0 $driver 2> /dev/null; do wait $driver; done
wait $driver
status=$?

# From 128 on, a signal ended the run. Below, it finished or failed, and would do so again.
if [ -n "$out_of_time" ] && [ $status -ge 128 ]; then
    if [ "${SLURM_RESTART_COUNT:-0}" -lt "${MAX_REQUEUES:=20}" ]; then
        echo "Queueing again, to go on from the checkpoints"
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "Not queueing again after $MAX_REQUEUES times. Submit it anew, with more --time." >&2
    fi
fi
exit $status

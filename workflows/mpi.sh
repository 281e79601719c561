#!/usr/bin/env bash
# A study on all nodes of an allocation, with one worker per MPI rank: workflows/mpi.sh study.yaml
# The study needs `cluster: {scheduler_file: scheduler.json}`, on a file system that all nodes see.
# MPI only starts the workers; set LAUNCH=srun to have Slurm do that.
set -euo pipefail

study=${1:?give the study file}
scheduler_file=$(dirname "$study")/scheduler.json
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

rm -f "$scheduler_file"  # a killed run leaves the address of a dead scheduler
trap 'jobs -p | xargs -r kill' EXIT
dask scheduler --scheduler-file "$scheduler_file" --dashboard-address 127.0.0.1:8787 &
${LAUNCH:-mpirun} dask worker --scheduler-file "$scheduler_file" \
    --nthreads 1 --memory-limit 0 --no-dashboard &
greenup run "$study"

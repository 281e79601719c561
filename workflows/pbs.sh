#!/usr/bin/env bash
# A whole study as one PBS job on one node: qsub -v STUDY=study.yaml workflows/pbs.sh
# Leave `cluster:` out of the study; greenup starts a worker for each core of the job.
# If the job runs out of time, submit it again, and it carries on.
#PBS -N greenup
#PBS -l select=1:ncpus=32:mem=64gb
#PBS -l walltime=04:00:00
#PBS -j oe
#PBS -V
set -euo pipefail

cd "$PBS_O_WORKDIR"
exec greenup run "${STUDY:?give the study file with -v STUDY=...}"

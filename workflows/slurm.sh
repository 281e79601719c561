#!/usr/bin/env bash
# A whole study as one Slurm job on one node: sbatch workflows/slurm.sh study.yaml
# Leave `cluster:` out of the study; greenup starts a worker for each core of the job.
# If the job runs out of time, submit it again, and it carries on.
#SBATCH --job-name=greenup
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=32
#SBATCH --mem=64G
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@60
set -euo pipefail

exec greenup run "${1:?give the study file}"

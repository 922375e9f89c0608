#!/usr/bin/env bash
# Runs the driver as a small job, which submits the workers' jobs. With gilgai on PATH:
#
#   sbatch driver.sbatch JOB STORE CLUSTER_FILE
#
# If it runs out of time or is cancelled, it cancels its workers. Submit it again to resume.

#SBATCH --job-name=gilgai
#SBATCH --output=gilgai-%j.log
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=2-00:00:00

set -euo pipefail
usage="usage: sbatch driver.sbatch JOB STORE CLUSTER_FILE"
exec gilgai run "${1:?$usage}" --out "${2:?$usage}" --cluster "${3:?$usage}"

#!/bin/bash
# A case that may outlast its time limit: sbatch scripts/job.slurm CASE.toml DIR
# Ten minutes before the limit the run writes a checkpoint and stops, and the job is queued again.
#SBATCH --job-name=eadams
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail
case_file=${1:?the case file}
out=${2:?the result folder}
# The signal is for the ranks, and must not end this script.
trap '' USR1

# Load the modules that the environment was built with, then the environment.
# module load openmpi petsc
source "${EADAMS_VENV:-$HOME/eadams-venv}/bin/activate"
export OMP_NUM_THREADS=1
# If the ranks do not see each other, srun needs --mpi=pmix (Open MPI) or --mpi=pmi2 (MPICH).
# 'srun --mpi=list' shows what the site has. This sets it for both commands below:
# export SLURM_MPI_TYPE=pmix

srun eadams doctor || exit
# Only what this attempt itself says counts. The folder may hold the summary of an earlier one.
log=$(mktemp) || exit
trap 'rm -f "$log"' EXIT
srun eadams run "$case_file" --out "$out" --resume 2>&1 | tee "$log"
status=${PIPESTATUS[0]}
if ((status != 0)) && grep -q "eadams: error: Stopped by SIGUSR1 .* A checkpoint is in" "$log"; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"

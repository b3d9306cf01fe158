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

# Load the modules that the environment was built with, then the environment.
# module load openmpi petsc
source "${EADAMS_VENV:-$HOME/eadams-venv}/bin/activate"
export OMP_NUM_THREADS=1

srun eadams doctor || exit
srun eadams run "$case_file" --out "$out" --resume
status=$?
if ((status == 1)) && grep -q "Stopped by SIGUSR1" "$out/summary.json"; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"

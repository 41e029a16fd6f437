#!/bin/bash
# Runs many cases or layers, one per array task, into results/TASK. Each {} in an argument becomes the task's number.
#
#   sbatch --array=1-20 slurm/array.sbatch 'realisation{}.toml'
#   sbatch --array=1-85 slurm/array.sbatch CASE.toml --set 'rock.permeability.layers=[{}, {}]'
#
# Change the lines marked SITE, and add your --partition and --account.
#SBATCH --job-name=hmmpetsc-array
# SITE: the ranks and the time limit of each task.
#SBATCH --ntasks=1
#SBATCH --time=00:30:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

hmmpetsc=${HMMPETSC:-hmmpetsc}  # SITE: the command, such as /path/to/checkout/run/hmmpetsc. Load modules above.
mpi=${SLURM_MPI_TYPE:-pmi2}     # SITE: pmi2 for MPICH and Intel MPI, pmix for Open MPI.
task=${SLURM_ARRAY_TASK_ID:?submit this with sbatch --array}

trap 'ending=1' TERM
srun --mpi="$mpi" "$hmmpetsc" run --output "results/$task" "${@//\{\}/$task}" --restart
status=$?

# The job's plain number would requeue the whole array.
if ((status == 75 && ${ending:-0} == 0 && ${SLURM_RESTART_COUNT:-0} < 200)); then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$task"
fi
exit "$status"

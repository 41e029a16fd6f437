#!/bin/bash
# Runs one case. Before each time limit it writes a checkpoint and requeues itself, until the run is done.
#
#   sbatch slurm/run.sbatch CASE.toml --output DIR [any option of `hmmpetsc run`]
#
# Change the lines marked SITE, and add your --partition and --account.
#SBATCH --job-name=hmmpetsc
# SITE: the ranks, and the time limit of each turn.
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
# SITE: the seconds of warning. They must cover one time step and one checkpoint.
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

hmmpetsc=${HMMPETSC:-hmmpetsc}  # SITE: the command, such as /path/to/checkout/run/hmmpetsc. Load modules above.
mpi=${SLURM_MPI_TYPE:-pmi2}     # SITE: pmi2 for MPICH and Intel MPI, pmix for Open MPI.

# Pre-emption and scancel send SIGTERM to this shell too. It must live until the ranks have written their checkpoint.
trap 'ending=1' TERM
srun --mpi="$mpi" "$hmmpetsc" run "$@" --restart
status=$?

# 75 is a stop with a checkpoint. The count ends a job whose turns are too short to get anywhere.
if ((status == 75 && ${ending:-0} == 0 && ${SLURM_RESTART_COUNT:-0} < 200)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"

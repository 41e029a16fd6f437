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
job=${SLURM_ARRAY_JOB_ID}_$task  # The job's plain number would requeue the whole array.

# Set-ups or steps that outlast the warning end the chain after so many turns in a row, as they may never get through.
most_overruns=3
overruns=.hmmpetsc-overruns-$job

requeue() {
    # The count ends a job whose turns are too short to get anywhere.
    if ((${SLURM_RESTART_COUNT:-0} < 200)); then scontrol requeue "$job"; fi
}

# The time limit, pre-emption and scancel send SIGTERM to this shell too. Only the first calls for another turn.
on_sigterm() {
    trap '' TERM
    ending=1
    [[ $(scontrol show job "$job") =~ JobState=TIMEOUT|Reason=TimeLimit ]] || return 0
    echo >>"$overruns"
    if (($(wc -l <"$overruns") <= most_overruns)); then
        echo "The time limit came before the run could stop. The next turn goes on from the last checkpoint." >&2
        requeue
    else
        echo "error: turn after turn, a set-up or a step outlasts the warning. Raise --time or --signal." >&2
        rm -f "$overruns"
    fi
}
trap on_sigterm TERM

# In the background, so that the trap runs at once. The shell must live until the ranks have written their checkpoint.
srun --mpi="$mpi" "$hmmpetsc" run --output "results/$task" "${@//\{\}/$task}" --restart &
ranks=$!
wait "$ranks"
status=$?
if ((${ending:-0})); then
    wait "$ranks"
    exit
fi

rm -f "$overruns"
# 75 is a stop with a checkpoint.
if ((status == 75)); then requeue; fi
exit "$status"

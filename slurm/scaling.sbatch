#!/bin/bash
# Strong scaling: runs one case on 1, 2, 4, ... ranks, up to the job's, into scaling/RANKS, and prints a table.
#
#   sbatch --ntasks=64 slurm/scaling.sbatch CASE.toml [--set time.end=...]
#
# Change the lines marked SITE, and add your --partition and --account.
#SBATCH --job-name=hmmpetsc-scaling
# SITE: the most ranks, and the time for all the runs together.
#SBATCH --ntasks=2
#SBATCH --time=02:00:00
#SBATCH --exclusive
set -euo pipefail

hmmpetsc=${HMMPETSC:-hmmpetsc}  # SITE: the command, such as /path/to/checkout/run/hmmpetsc. Load modules above.
mpi=${SLURM_MPI_TYPE:-pmi2}     # SITE: pmi2 for MPICH and Intel MPI, pmix for Open MPI.

run() {
    srun --mpi="$mpi" --nodes="1-$SLURM_JOB_NUM_NODES" --ntasks="$1" \
        "$hmmpetsc" run "${@:2}" --output "scaling/$1" --overwrite --quiet
}

# A few steps first, so that no timed run compiles kernels.
run 1 "$@" --max-steps 3 || (($? == 75))
summaries=()
for ((ranks = 1; ranks <= SLURM_NTASKS; ranks *= 2)); do
    run "$ranks" "$@"
    summaries+=("scaling/$ranks/summary.json")
done

python3 - "${summaries[@]}" <<'TABLE'
import json, sys

runs = [json.load(open(path)) for path in sys.argv[1:]]
print("ranks  seconds  efficiency  Newton  linear")
for run in runs:
    ranks, seconds = run["ranks"], run["wall_seconds"]["total"]
    efficiency = runs[0]["wall_seconds"]["total"] / (ranks * seconds)
    print(f"{ranks:5} {seconds:8.1f} {efficiency:11.0%} {run['newton_iterations']:7} {run['linear_iterations']:7}")
TABLE

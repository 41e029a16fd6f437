"""What the environment tells of the program that started this process, before MPI is loaded."""

import os
from dataclasses import dataclass

ASKED_RANKS = "HMMPETSC_RANKS"
"""The variable that `--ranks` leaves for the processes that it starts."""
# The innermost launcher first: mpiexec may itself run in a Slurm step. A batch script alone sets none of these.
_LAUNCHERS = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("the launcher", "PMI_SIZE", "PMI_RANK"),
    ("mpiexec", ASKED_RANKS, "PMIX_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_STANDARD_STREAMS = (0, 1, 2)


@dataclass(frozen=True)
class Launcher:
    """What the environment says of the program that started this process."""

    name: str
    size: int
    rank: int


def launcher() -> Launcher | None:
    for name, size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdecimal() and not (name == "srun" and _is_in_interactive_shell()):
            return Launcher(name, int(os.environ[size]), int(os.environ.get(rank, "0")))
    return None


def _is_in_interactive_shell() -> bool:
    """Whether this was typed into the shell of `srun --pty`, where it runs alone.

    The tasks of any job or step that is started from that shell inherit its variable, but not its terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    if any(os.isatty(stream) for stream in _STANDARD_STREAMS):
        return True
    try:
        os.close(os.open(os.ctermid(), os.O_RDONLY))
    except OSError:
        return False
    return True


def set_transport_environment() -> None:
    """Settings of UCX, which carries MPI's messages. They take effect only before the MPI library is loaded."""
    # Or it answers a hang-up with a debugging log.
    os.environ.setdefault("UCX_DEBUG_SIGNO", "0")
    if launcher() is None:
        # Hooking into the allocation of memory can take it 0.4 s, and serves only the network cards of a cluster.
        os.environ.setdefault("UCX_MEM_EVENTS", "no")

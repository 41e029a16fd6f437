"""What a restart does if its case is not the one that wrote the checkpoint. All here is collective.

The results up to the checkpoint are never computed again. So a difference in what was simulated is one of these:

    it acts only after the checkpoint    the run goes on, and is a run of the new case
    it acts earlier, and steps are left  it holds from the checkpoint on, and the run carries a warning from then on
    it acts earlier, and none are left   it is refused, and so is any other initial state
    no step has been taken yet           the run starts afresh
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hmmpetsc.case import CheckedCase
from hmmpetsc.case.differences import ROUNDING, Difference, WrittenCase, differences
from hmmpetsc.errors import InputError
from hmmpetsc.parallel.agree import on_first_rank
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results.checkpoint import CheckpointFile

LateChange = Mapping[str, Any]
"""Under `keys`, what a restart has changed although the case gives it for earlier times. Under `time`, when, in s."""

REMEDY = "Restart with the case that wrote it, start afresh with --overwrite alone, or choose another --output"
"""For a case that does not fit a checkpoint."""

_CONDITIONS = ("fluids", "initial", "boundary", "well", "source")
"""With the mesh and the rock, these tables say what is simulated."""
_METHOD = ("time", "multiscale", "solver", "estimator", "adapt")
_WRITING = ("output", "checkpoint")
_KEYS_OF_FINGERPRINT = ("solver.scale", "solver.scheme", "estimator.enabled", "adapt.refiner")
_KEYS_WITHOUT_RESULTS = ("estimator.verify", "multiscale.cache", "solver.petsc")
"""Another value of one of these would not have given other results, beyond the solver's tolerance."""
_MOST_KEYS_NAMED = 20
_SECONDS_PER_DAY = 86400


@dataclass(frozen=True)
class CaseChanges:
    """The dotted keys in which a case differs from that of a checkpoint."""

    past: list[str]
    """Those that would have changed what has been simulated."""
    method: list[str]
    """Those that say how it is solved."""
    others: list[str]


def compare_with_checkpoint(case: CheckedCase, checkpoint: CheckpointFile, comm: MPI.Comm) -> CaseChanges:
    """The mesh and the rock are left to the fingerprint."""
    header = checkpoint.header
    past = []
    method = []
    others = []
    for key, since in _differences(case, checkpoint, comm, (*_CONDITIONS, *_METHOD, *_WRITING)):
        table = key.partition(".")[0]
        if table in _CONDITIONS and (since == 0 or since < header.time * (1 - ROUNDING)):
            past.append(key)
        elif table in _METHOD and key not in _KEYS_WITHOUT_RESULTS:
            method.append(key)
        else:
            others.append(key)
    return CaseChanges(past, method, others)


def keys_of_another_model(case: CheckedCase, checkpoint: CheckpointFile, comm: MPI.Comm) -> list[str]:
    """The keys that may explain why the fingerprints differ. There are none if only a file's content has changed."""
    keys = [key for key, _ in _differences(case, checkpoint, comm, ("mesh", "rock", "multiscale"))]
    settings = _differences(case, checkpoint, comm, _METHOD)
    return keys + [key for key, _ in settings if key in _KEYS_OF_FINGERPRINT]


def refuse_what_cannot_apply(changes: CaseChanges, checkpoint: CheckpointFile, is_at_end: bool) -> None:
    """Raise InputError for a change that would be in the case but in none of the results."""
    if changes.past and is_at_end:
        raise InputError(
            f"{checkpoint.path}: this run has reached its end with other values of {listed(changes.past)}, "
            f"and a restart computes nothing again. {REMEDY}"
        )
    if any(key.startswith("initial") for key in changes.past):
        raise InputError(
            f"{checkpoint.path}: this run has other values of {listed(changes.past)}, "
            f"and a restart cannot change the state that it began with. {REMEDY}"
        )


def late_change_text(change: LateChange) -> str:
    """The warning that stays with a run."""
    time = change["time"]
    return (
        f"a restart has changed {listed(change['keys'])}, which holds only from t = {time:g} s "
        f"({time / _SECONDS_PER_DAY:.6g} days). The results up to then are those of the earlier case"
    )


def listed(keys: Sequence[str]) -> str:
    """The keys for a message. Of very many, the rest are counted."""
    text = ", ".join(keys[:_MOST_KEYS_NAMED])
    return text if len(keys) <= _MOST_KEYS_NAMED else f"{text} and {len(keys) - _MOST_KEYS_NAMED:,} more keys"


def _differences(
    case: CheckedCase, checkpoint: CheckpointFile, comm: MPI.Comm, table_names: Iterable[str]
) -> list[Difference]:
    folder = checkpoint.path.parent.parent
    stored = WrittenCase(checkpoint.case_text, checkpoint.header.grid_digests)
    present = WrittenCase(case.text, case.grid_digests)
    return on_first_rank(comm, lambda: differences(stored, present, folder, table_names))

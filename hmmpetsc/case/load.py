"""Reading a case in two passes: each value by itself, and then all together on the mesh. Both go on after a fault."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from hmmpetsc.case.builders.context import BuildContext, FileCache, errors_on_all_ranks
from hmmpetsc.case.builders.mesh import build_mesh
from hmmpetsc.case.builders.problem import ProblemParts, build_parts
from hmmpetsc.case.case import CheckedCase
from hmmpetsc.case.definition import CASE, HEADER_OF_KEY
from hmmpetsc.case.document import RawValue, normalised, parse_toml, read_document
from hmmpetsc.case.messages import CaseMessages, KeyLocation
from hmmpetsc.case.overrides import apply_override
from hmmpetsc.errors import InputError

if TYPE_CHECKING:
    from hmmpetsc.parallel.runtime import MPI

_MOST_MESSAGES = 100
"""Of each sort: problems, warnings and notices."""
_EARLIER_READING = (
    "release 0.1.0 began this run, and let fluid flow through the cells without pore volume, or did not follow SATNUM. "
    "The run keeps that rock, so its results are not those of your files. Run it afresh with --overwrite alone"
)

Review = Callable[[ProblemParts, KeyLocation], None]
"""Further checks. It gets the parts that could be built, and the location of the case, at which to record faults."""


def load_case(
    path: str | Path,
    overrides: Sequence[str] = (),
    comm: "MPI.Comm | None" = None,
    review: Review | None = None,
    file_cache: FileCache | None = None,
) -> CheckedCase:
    """Read a case file. If the case has problems, one InputError lists them all.

    overrides   texts of the form `KEY=VALUE`, as `--set` takes them
    comm        all its ranks must make this call. Without one, MPI is not started
    review      is called last, even for a case that has problems
    file_cache  calls that share one read each grid file once. The files must not change in between
    """
    path = Path(path)
    root = KeyLocation(CaseMessages(str(path), HEADER_OF_KEY))
    with errors_on_all_ranks(comm):
        document = normalised(read_document(path), path.absolute().parent, root)
    for setting in overrides:
        with root.collect_errors():
            dotted_key = apply_override(document, setting, root)
            root.messages.overridden_keys.append(dotted_key)
    return _check_case(document, path.stem, root, comm, review, file_cache)


def build_case(
    mapping: Mapping[str, object],
    folder: str | Path = ".",
    comm: "MPI.Comm | None" = None,
    file_cache: FileCache | None = None,
) -> CheckedCase:
    """As `load_case`, but with the tables from Python. A field may be a NumPy array, and paths start at `folder`."""
    root = KeyLocation(CaseMessages("case", HEADER_OF_KEY))
    document = normalised(mapping, Path(folder).absolute(), root)
    return _check_case(document, "case", root, comm, review=None, file_cache=file_cache)


def as_begun(case: CheckedCase, fingerprint: str | None, folder: Path, comm: "MPI.Comm | None") -> CheckedCase:
    """The case as it was read for the run in this folder, which has this fingerprint. If none fits, the case itself.

    Release 0.1.0 let fluid flow through an Eclipse file's cells without pore volume, and did not follow SATNUM. A run
    that it began goes on with that rock, and with a warning.
    """
    if fingerprint in (None, case.fingerprint):
        return case
    root = KeyLocation(CaseMessages("case", HEADER_OF_KEY))
    document = normalised(parse_toml(case.text), folder.absolute(), root)
    try:
        earlier = _check_case(document, case.name, root, comm, review=None, file_cache=None, as_in_0_1_0=True)
    except InputError:
        return case
    if earlier.fingerprint != fingerprint:
        return case
    return replace(earlier, warnings=(*earlier.warnings, _EARLIER_READING))


def _check_case(
    document: RawValue,
    name: str,
    root: KeyLocation,
    comm: "MPI.Comm | None",
    review: Review | None,
    file_cache: FileCache | None,
    as_in_0_1_0: bool = False,
) -> CheckedCase:
    messages = root.messages
    case = CASE.read(document, root)
    if comm is not None:
        _require_same_problems(messages.problems, comm)

    is_fine = case.build("solver", lambda table: table["scale"]) == "fine"
    mesh = case.build("mesh", lambda table: build_mesh(table, comm, is_fine))
    context = BuildContext(mesh, comm, is_fine, file_cache)
    context.as_in_0_1_0 = as_in_0_1_0
    parts = build_parts(case, mesh, context)
    if review is not None:
        review(parts, root)

    if messages.problems:
        raise InputError(*_without_repeats(messages.problems))
    problem = parts.as_problem()
    if is_fine and problem.solver.scheme == "upwind" and problem.allowed_lag < problem.solver.pressure_lag:
        (root / "solver" / "pressure_lag").note("a formula in t drives the flow, so every step is fully implicit")
    return CheckedCase(
        problem=problem,
        name=name,
        warnings=_without_repeats(messages.warnings),
        notices=_without_repeats(messages.notices),
        document=case.raw,
        arrays=context.arrays,
        grids=context.grids,
    )


def _require_same_problems(problems: list[str], comm: "MPI.Comm") -> None:
    """Collective. A file may be missing on some nodes only. The other ranks would wait for ever in its reader."""
    problems_by_rank = comm.allgather(problems)
    if any(others != problems for others in problems_by_rank):
        raise InputError(*_without_repeats(list(chain(*problems_by_rank))))


def _without_repeats(texts: list[str]) -> tuple[str, ...]:
    """Each message once. Beyond the limit, the rest are only counted."""
    distinct = list(dict.fromkeys(texts))
    if len(distinct) <= _MOST_MESSAGES:
        return tuple(distinct)
    return (*distinct[:_MOST_MESSAGES], f"and {len(distinct) - _MOST_MESSAGES:,} more")

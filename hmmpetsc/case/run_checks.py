"""What `hmmpetsc check` finds out without MPI or PETSc, besides what reading the case does.

It counts what each region and each boundary selects, by the rules of `model.regions` that a run uses too. The verdict
on a sound case is then left to the run's own set-up, in `tasks.check`. Where that cannot be tried, because the case has
other faults or is too large, the wells' rock and the balance of their rates are checked here, as far as they can be.
"""

import math
from dataclasses import dataclass, field

from hmmpetsc.case import limits
from hmmpetsc.case.base_cells import cell_batches, faces_in_group
from hmmpetsc.case.builders.problem import ProblemParts
from hmmpetsc.case.messages import KeyLocation
from hmmpetsc.case.well_checks import check_rate_balance, check_rock_at_wells
from hmmpetsc.cell.windows import TWO_SCALE_RESOLUTION
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.cell_grid import CellGrid
from hmmpetsc.model.facies import fine_regions
from hmmpetsc.model.problem import Problem
from hmmpetsc.model.regions import Regions, face_samples, selects_cells, selects_face_samples
from hmmpetsc.model.thin_walls import is_thin_wall
from hmmpetsc.volumes.fine.census import count_cells


@dataclass
class RunChecks:
    """Hand its `review` to `load_case`. It keeps what `check` prints besides the case's problems."""

    counts: dict[str, int] = field(default_factory=dict)
    """The number of cells in each region and of faces in each boundary, by a key such as `boundary.0`."""
    warnings: list[str] = field(default_factory=list)
    """The case's warnings, which are thus at hand even if it is refused."""
    needs_set_up: bool = False
    """Whether the case is sound so far, and small enough for the run's set-up to be tried."""
    needs_adaptation: bool = False
    """Whether that includes adapting the first mesh. A finer mesh may find rock that is shut in."""

    def review(self, parts: ProblemParts, root: KeyLocation) -> None:
        """Make the checks that the parts allow, and record their faults at `root`, the location of the whole case."""
        was_sound = not root.messages.problems
        mesh = parts.mesh
        # After a fault in one of its keys, the mesh is only a stand-in.
        is_the_true_mesh = not (root / "mesh").has_problems_within()
        visited_mesh = None
        if parts.solver is not None and parts.solver.scale == "fine":
            if mesh is not None and parts.cell_grid is not None:
                self._count_on_cells(Regions(mesh, parts.rocks), parts.cell_grid, parts, root)
        elif mesh is not None and mesh.cell_count > limits.VISITED_CELLS:
            root.note(
                f"above {limits.VISITED_CELLS:,} cells, only a run checks the selections and the rock at the wells"
            )
        elif mesh is not None and is_the_true_mesh:
            self._count_selections(mesh, parts, root)
            visited_mesh = mesh

        self.needs_set_up = not root.messages.problems and _is_quick_to_set_up(parts.as_problem())
        if self.needs_set_up and parts.as_problem().adapt.levels > 0:
            self.needs_adaptation = _is_quick_to_adapt(parts.as_problem())
            if not self.needs_adaptation:
                root.note(
                    "the adapted mesh may be too large to be made here, so only the base mesh is checked. "
                    "`hmmpetsc run --max-steps 0` adapts it and stops"
                )
        if visited_mesh is not None and not self.needs_set_up:
            with root.collect_errors():
                check_rock_at_wells(visited_mesh, parts.rocks, parts.wells, root / "well")
        if was_sound and not self.needs_set_up:
            check_rate_balance(parts.as_problem(), root / "well")
            root.note(
                "this model is too large to be set up here, so only a run finds what its barriers shut in. "
                "`hmmpetsc run --max-steps 0` sets it up and stops"
            )
        self.warnings = list(dict.fromkeys(root.messages.warnings))

    def _count_on_cells(self, regions: Regions, grid: CellGrid, parts: ProblemParts, root: KeyLocation) -> None:
        """At the fine scale, whose wells have been checked with the case."""
        if grid.cell_count > limits.VISITED_CELLS:
            root.note(f"above {limits.VISITED_CELLS:,} cells, only a run checks the selections and all of the rock")
            return
        boundaries = {number: boundary for number, boundary in enumerate(parts.boundaries) if boundary is not None}
        with root.collect_errors():
            counts = count_cells(grid, regions, list(boundaries.values()))
            self.counts["cells"] = counts.active
            counts.require_content(regions, list(boundaries))
            self.counts |= {f"rock.region.{number}": count for number, count in enumerate(counts.of_regions)}
            self.counts |= {f"boundary.{n}": count for n, count in zip(boundaries, counts.of_boundaries, strict=True)}

    def _count_selections(self, mesh: BaseMesh, parts: ProblemParts, root: KeyLocation) -> None:
        has_windows = parts.multiscale is None or parts.multiscale.enabled
        is_fine = fine_regions(mesh, parts.rocks, with_grids=True) & has_windows
        for number, region in enumerate(parts.rocks[1:]):
            location = root / "rock" / "region" / number
            with location.collect_errors():
                if not (is_fine[number + 1] or region.is_between_centres):
                    self.counts[location.key] = _count_cells(Regions(mesh, parts.rocks), number)
        for number, boundary in enumerate(parts.boundaries):
            location = root / "boundary" / number
            if boundary is not None:
                with location.collect_errors():
                    self.counts[location.key] = _count_faces(mesh, boundary)


def _is_quick_to_set_up(problem: Problem) -> bool:
    if problem.cell_grid is not None:
        return problem.cell_grid.cell_count <= limits.SET_UP_VOLUMES
    vertices = _rough_vertex_count(problem.mesh)
    return vertices <= limits.SET_UP_VOLUMES and _voxel_count(problem, vertices) <= limits.SET_UP_VOXELS


def _is_quick_to_adapt(problem: Problem) -> bool:
    finest = _rough_vertex_count(problem.mesh) * 2 ** (problem.mesh.refined_axes * problem.adapt.levels)
    vertices = min(finest, problem.adapt.max_vertices or finest)
    return vertices <= limits.SET_UP_ADAPTED_VERTICES and _voxel_count(problem, vertices) <= limits.SET_UP_VOXELS


def _rough_vertex_count(mesh: BaseMesh) -> float:
    """A brick has d! cells, and about one vertex."""
    return mesh.cell_count / math.factorial(mesh.dim)


def _voxel_count(problem: Problem, vertices: float) -> float:
    """Roughly, in all cell problems of a mesh with so many vertices."""
    dim = problem.mesh.dim
    settings = problem.multiscale
    voxels = 0.0
    for rock in problem.rocks if settings.enabled else ():
        field = rock.permeability
        if field is not None and field.edges and not (settings.resolution or settings.window):
            voxels += math.prod(len(edges) - 1 for edges in field.edges)
        elif field is not None and not field.is_constant:
            windows = math.prod(settings.sampling) if settings.sampling else vertices
            voxels += windows * (settings.resolution or TWO_SCALE_RESOLUTION[dim]) ** dim
    return voxels * settings.oversampling**dim


def _count_cells(regions: Regions, region: int) -> int:
    """Raises InputError if there are none, unless the region is a wall between them."""
    mesh = regions.mesh
    selection = regions.rocks[region + 1].selection
    count = sum(int(selects_cells(mesh, selection, cells).sum()) for cells in cell_batches(mesh))
    if count == 0 and not is_thin_wall(regions, region):
        raise _empty_selection("cell", "each one's centre", mesh)
    return count


def _count_faces(mesh: BaseMesh, boundary: Boundary) -> int:
    """Those that the boundary selects wholly or in part. Raises InputError if there are none."""
    is_inflow = boundary.inflow is not None
    count = 0
    for cells in cell_batches(mesh):
        corners = faces_in_group(mesh, boundary.selection.group, cells)
        is_selected = selects_face_samples(boundary.selection, corners, is_inflow)
        count += int(is_selected.any(axis=1).sum())
    if count == 0:
        tested_at = f"{len(face_samples(mesh.dim))} points of each" if is_inflow else "each one's centre"
        raise _empty_selection("boundary face", tested_at, mesh)
    return count


def _empty_selection(member: str, tested_at: str, mesh: BaseMesh) -> InputError:
    """The usual cause is a `where` in another unit, so the message gives the mesh's extent."""
    ranges = [f"{'xyz'[axis]} = {mesh.lower[axis]:g} to {mesh.upper[axis]:g}" for axis in range(mesh.dim)]
    return InputError(f"this selects no {member}. `where` is tested at {tested_at}, in metres ({', '.join(ranges)})")

"""A GRDECL file or a whole deck, as one of the grid files that `readers.grids` can read rock properties from."""

from pathlib import Path

from hmmpetsc.errors import InputError
from hmmpetsc.readers.eclipse import keywords
from hmmpetsc.readers.eclipse.deck import Keyword, read_deck
from hmmpetsc.readers.eclipse.edits import arrays_set_by
from hmmpetsc.readers.eclipse.properties import DeckProperties
from hmmpetsc.readers.grids.voxels import GridRequest, Voxels, checked_axes
from hmmpetsc.readers.limits import check_voxels

_SECTIONS_THAT_SHAPE_THE_GRID = keywords.STRICT_SECTIONS | {"RUNSPEC"}
"""Nothing can be read if an included file is missing in one of these."""


class GrdeclFile:
    """The `GridFile` of Eclipse's format. Opening it finds the keywords, and `read` parses those that it needs."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._deck = read_deck(path)
        for keyword in self._deck:
            _check_grid_can_be_read(keyword)
        names = [name for keyword in self._deck for name in arrays_set_by(keyword)]
        self.names = tuple(dict.fromkeys(names))
        """The arrays that the deck sets, each once and in their order."""
        # A file without SPECGRID takes its shape from the request, and two requests may differ.
        self._properties_by_shape: dict[tuple[int, ...], DeckProperties] = {}

    def read(self, name: str, request: GridRequest) -> Voxels:
        """Return the finished array of one of `names`."""
        shape = self._grid_shape(name, request)
        if shape not in self._properties_by_shape:
            self._properties_by_shape[shape] = DeckProperties(self._path, self._deck, shape)
        return self._properties_by_shape[shape].voxels(name, request.porosity)

    def _grid_shape(self, name: str, request: GridRequest) -> tuple[int, ...]:
        shape = agreed_shape(self._deck, self._requested_shape(request))
        if shape is None:
            raise self._no_shape_error(name)
        return shape

    def _requested_shape(self, request: GridRequest) -> tuple[int, ...] | None:
        if request.shape is None:
            if request.axes not in (None, "xyz"):
                raise InputError(f"{self._path}: in GRDECL, x always runs fastest and z slowest. Leave out `axes`.")
            return None
        axes = checked_axes(request, len(request.shape))
        cells_along = dict(zip(axes, request.shape, strict=True))
        shape = tuple(cells_along.get(axis, 1) for axis in "xyz")
        check_voxels(shape, self._path)
        return shape

    def _no_shape_error(self, name: str) -> InputError:
        message = f"{self._path}: there is no SPECGRID or DIMENS. Give shape = [nx, ny, nz]"
        for keyword in self._deck:
            if keyword.name == name:
                count = keyword.only_record().count_numbers()
                return InputError(f"{message} for the {count:,} values of {name}.")
        return InputError(f"{message}.")


def agreed_shape(deck: list[Keyword], requested: tuple[int, ...] | None = None) -> tuple[int, ...] | None:
    """Return (nx, ny, nz), on which every SPECGRID and DIMENS must agree with `requested`. None if nothing gives it."""
    shape = requested
    for keyword in deck:
        if keyword.name in ("SPECGRID", "DIMENS"):
            stated = _stated_shape(keyword)
            if shape is not None and stated != shape:
                raise keyword.error(f"gives {list(stated)} cells, against {list(shape)} before. Keep one size.")
            shape = stated
    return shape


def _check_grid_can_be_read(keyword: Keyword) -> None:
    if keyword.include_error and keyword.section in _SECTIONS_THAT_SHAPE_THE_GRID:
        raise keyword.include_error
    if keyword.name in keywords.CHANGE_GRID:
        raise keyword.error("changes the grid in a way that is not supported. Export a plain Cartesian grid.")
    for name in keywords.CHANGE_GRID.intersection(arrays_set_by(keyword)):
        raise keyword.error(f"an edit of {name} is not supported. Export a plain Cartesian grid.")


def _stated_shape(keyword: Keyword) -> tuple[int, ...]:
    """SPECGRID gives nx, ny, nz, the number of reservoirs, and T for a radial grid. DIMENS gives the first three."""
    record = keyword.only_record()
    nx, ny, nz, _reservoirs, radial_flag = record.items(5)
    if radial_flag and radial_flag.upper().startswith("T"):
        raise keyword.error("describes a radial grid. Export a Cartesian one.")
    shape = tuple(record.integer(item) if item else 1 for item in (nx, ny, nz))
    check_voxels(shape, f"{keyword.path}, line {keyword.line}: {keyword.name}")
    return shape

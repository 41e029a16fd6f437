"""What the formats that hold plain named arrays have in common."""

from abc import ABC, abstractmethod
from typing import Any

from numpy.typing import NDArray

from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.voxels import GridRequest, Voxels, arrange


class ArrayFile(ABC):
    names: tuple[str, ...]

    @abstractmethod
    def array(self, name: str) -> NDArray[Any]:
        """As it is stored."""

    def read(self, name: str, request: GridRequest) -> Voxels:
        array = self.array(name)
        values, notices = arrange(array, request)
        mask = next((other for other in self.names if other.lower() == "actnum" and other != name), None)
        if mask is None:
            return Voxels(values, notices=notices)
        flags = self.array(mask)
        if flags.shape != array.shape:
            raise InputError(
                f"{request.path}: {mask} has shape {flags.shape}, but {name} has {array.shape}. Save them alike."
            )
        return Voxels(values, arrange(flags, request)[0] > 0, notices=notices)

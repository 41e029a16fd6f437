"""Small, ordinary reservoir models that a seed chooses, to be run here and in OPM Flow.

A model has uneven rock with some inactive cells, one or two rock types with tables, gravity or none, a uniform
saturation or a contact, and one to six wells with rates, limits, skins and schedules. Its numbers are in m, mD, cP,
bar, days and m³/day. Its arrays are indexed [i, j, k], with k = 0 on top.
"""

from dataclasses import dataclass, replace

import numpy as np

STEPS = 60
PRESSURE = 200.0
"""That of the reservoir at the start. Only Flow needs it."""
_DARCY = 0.00852702
"""Turns mD m bar / cP into m³/day."""


@dataclass(frozen=True)
class Target:
    """From this step on. With neither a rate nor a pressure the well is shut."""

    step: int
    rate: float | None = None
    pressure: float | None = None


@dataclass(frozen=True)
class GeneratedWell:
    name: str
    is_injector: bool
    first: tuple[int, int, int]
    """The cell of its heel."""
    axis: int
    length: int
    """In cells along that axis."""
    radius: float
    skin: float
    crossflow: bool
    schedule: tuple[Target, ...]

    @property
    def cells(self) -> np.ndarray:
        return self.first + np.arange(self.length)[:, None] * np.eye(3, dtype=int)[self.axis]


@dataclass(frozen=True)
class Model:
    seed: int
    cell_size: np.ndarray
    permeability: np.ndarray
    """Horizontal."""
    vertical_ratio: float
    porosity: np.ndarray
    is_active: np.ndarray
    tables: tuple[np.ndarray, ...]
    """For each rock type, rows of Sw, krw, krn and Pc."""
    border: tuple[int, int]
    """The second rock type holds from this index on, along this axis: (axis, index)."""
    viscosities: tuple[float, float]
    densities: tuple[float, float]
    has_gravity: bool
    injects_gas: bool
    """If so, the non-wetting phase displaces the water."""
    saturation: float | None
    contact: float | None
    """The depth of the free-water level below the top, if there is no uniform saturation."""
    wells: tuple[GeneratedWell, ...]
    step: float
    coarse_cells: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.porosity.shape

    @property
    def pore_volume(self) -> float:
        return float(self.porosity[self.is_active].sum() * self.cell_size.prod())

    @property
    def rock_type(self) -> np.ndarray:
        axis, index = self.border
        return (np.indices(self.shape)[axis] >= index) * (len(self.tables) - 1)


def generate(seed: int) -> Model:
    random = np.random.default_rng(seed)
    layout = random.choice(["areal", "section", "block"], p=[0.25, 0.2, 0.55])
    shape = (
        int(random.integers(6, 13) + 8 * (layout == "section")),
        1 if layout == "section" else int(random.integers(5, 11)),
        1 if layout == "areal" else int(random.integers(2, 6) + 3 * (layout == "section")),
    )
    cell_size = np.array([*random.uniform(20, 60, 2), random.uniform(2, 8)]).round(1)
    roughness = _smooth_noise(random, shape) + 0.7 * random.normal(size=shape[2])
    permeability = 10 ** random.uniform(1.3, 2.8) * np.exp(random.uniform(0.3, 1.5) * roughness)
    porosity = np.clip(random.uniform(0.12, 0.28) + 0.03 * roughness, 0.03, 0.4)
    is_active = random.random(shape) >= random.choice([0, 0.05, 0.15])

    has_pc = random.random() < 0.55
    tables = tuple(_table(random, has_pc) for _ in range(1 + (random.random() < 0.45)))
    axis = int(random.choice([axis for axis in range(3) if shape[axis] > 1]))
    injects_gas = bool(random.random() < 0.2)
    has_gravity = layout != "areal" and random.random() < 0.85
    has_contact = has_gravity and not injects_gas and random.random() < 0.55
    driest = max(table[0, 0] for table in tables)
    densities = (random.uniform(1000, 1100), random.uniform(200, 700) if injects_gas else random.uniform(700, 920))
    # The oil begins above the free-water level, by the height of its entry pressure.
    entry_height = tables[0][-1, 3] * 1e5 / (9.81 * (densities[0] - densities[1]))
    contact = round(entry_height + random.uniform(0.6, 1.3) * shape[2] * cell_size[2], 2)
    model = Model(
        seed=seed,
        cell_size=cell_size,
        permeability=permeability.round(3) + 0.001,
        vertical_ratio=float(random.choice([1, 0.3, 0.1, 0.02])),
        porosity=porosity.round(4),
        is_active=is_active,
        tables=tables,
        border=(axis, max(shape[axis] // 2, 1)),
        viscosities=(
            random.uniform(0.3, 1.1),
            random.uniform(0.03, 0.1) if injects_gas else 10 ** random.uniform(0, 1.4),
        ),
        densities=densities,
        has_gravity=bool(has_gravity),
        injects_gas=injects_gas,
        saturation=None if has_contact else (1.0 if injects_gas else round(driest + random.choice([0, 0.1]), 3)),
        contact=contact if has_contact else None,
        wells=(),
        step=1.0,
        coarse_cells=tuple(max(round(count * random.uniform(0.4, 0.9)), 1) for count in shape),
    )
    return _with_wells(random, model)


def _smooth_noise(random, shape) -> np.ndarray:
    noise = random.normal(size=shape)
    for axis in (0, 1, 0, 1):
        noise = noise + np.roll(noise, 1, axis)
    return noise / noise.std()


def _table(random, has_pc: bool) -> np.ndarray:
    """Corey's curves in a few rows. The table goes on to Sw = 1, and may begin below the critical saturation."""
    connate = random.uniform(0.08, 0.25)
    critical = connate + random.choice([0, 0.05])
    residual = random.choice([0, random.uniform(0.1, 0.3)], p=[0.2, 0.8])
    mobile = np.linspace(critical, 1 - residual, random.integers(5, 16))
    saturation = np.unique(np.round([connate, *mobile, 1], 4))
    effective = np.clip((saturation - round(critical, 4)) / (round(1 - residual, 4) - round(critical, 4)), 0, 1)
    kr_w = random.uniform(0.2, 0.9) * effective ** random.uniform(1.5, 4)
    kr_w[-1] = 1.0
    kr_n = random.uniform(0.7, 0.95) * (1 - effective) ** random.uniform(1.5, 3)
    kr_n[0] = max(kr_n[0], 0.95)
    dryness = (1 - saturation) / (1 - saturation[0])
    entry = random.choice([0, random.uniform(0.01, 0.1)])
    pc = has_pc * (entry + 10 ** random.uniform(-1, 0.3) * dryness ** random.uniform(1, 5))
    return np.column_stack([saturation, kr_w, kr_n, pc]).round(7)


def _largest_compartment(is_active: np.ndarray) -> np.ndarray:
    """Whether each cell belongs to it."""
    labels = np.where(is_active, np.arange(1, is_active.size + 1).reshape(is_active.shape), 0)
    for _ in range(is_active.size):
        padded = np.pad(labels, 1)
        neighbours = [np.roll(padded, shift, axis)[1:-1, 1:-1, 1:-1] for axis in range(3) for shift in (1, -1)]
        spread = np.max([labels, *neighbours], axis=0) * is_active
        if (spread == labels).all():
            break
        labels = spread
    return labels == np.bincount(labels[is_active]).argmax()


def _with_wells(random, model: Model) -> Model:
    """The run lasts for 0.3 to 1.2 pore volumes, at a rate that takes some tens of bars."""
    count = int(random.choice(6, p=[0.03, 0.25, 0.25, 0.2, 0.15, 0.12])) + 1
    injectors = int(random.integers(2) if count == 1 else random.integers(1, count // 2 + 1))
    is_free = _largest_compartment(model.is_active)
    drawdown = random.uniform(15, 60)
    height = model.shape[2] * model.cell_size[2]
    resistance = 1.5 + 0.5 * model.shape[0] * model.cell_size[0] / (model.shape[1] * model.cell_size[1])
    conductance = _DARCY * np.median(model.permeability) * height / resistance
    field_rate = conductance * drawdown / np.sqrt(np.prod(np.maximum(model.viscosities, 0.5)))
    pattern = random.choice(["pressures", "limits", "balanced"], p=[0.45, 0.4, 0.15]) if count > 1 else "limits"

    wells = []
    for number in range(count):
        is_injector = number < injectors
        rate = field_rate / (injectors if is_injector else count - injectors)
        schedule = _schedule(random, pattern, is_injector, number == count - 1, rate, drawdown)
        first, axis, length = _place(random, is_free)
        well = GeneratedWell(
            name=f"{'I' if is_injector else 'P'}{number}",
            is_injector=is_injector,
            first=first,
            axis=axis,
            length=length,
            radius=round(random.uniform(0.07, 0.15), 3),
            skin=round(random.choice([0, random.uniform(-2.5 if axis == 2 else 0, 8)]), 2),
            crossflow=bool(random.random() < 0.8),
            schedule=schedule,
        )
        # Each well has columns of its own, as long as there are enough.
        if is_free.any(axis=2).sum() > length + count:
            is_free[well.cells[:, 0], well.cells[:, 1]] = False
        wells.append(well)
    end = random.uniform(0.3, 1.2) * (0.4 if model.injects_gas else 1) * model.pore_volume / field_rate
    return replace(model, wells=tuple(wells), step=float(f"{end / STEPS:.3g}"))


def _place(random, is_free: np.ndarray) -> tuple[tuple[int, int, int], int, int]:
    """A well starts in a free cell. It is vertical and mostly open to the bottom, or else horizontal."""
    shape = is_free.shape
    free = np.argwhere(is_free)
    first = free[random.integers(len(free))]
    if shape[2] > 1 and random.random() < 0.15:
        return tuple(first.tolist()), 0, int(min(random.integers(2, 5), shape[0] - first[0]))
    if random.random() < 0.6:
        return (*first[:2].tolist(), 0), 2, shape[2]
    return tuple(first.tolist()), 2, int(random.integers(1, shape[2] - first[2] + 1))


def _schedule(
    random, pattern: str, is_injector: bool, is_last: bool, rate: float, drawdown: float
) -> tuple[Target, ...]:
    """With `pressures`, the last producer is always on pressure, so the injectors may do without limits."""
    sign = 1 if is_injector else -1
    if pattern == "balanced":
        return (Target(0, rate, round(PRESSURE + sign * drawdown * random.uniform(0.7, 3), 1)),)

    is_anchor = pattern == "pressures" and is_last
    has_rate = not is_anchor and random.random() < 0.7
    has_pressure = not (has_rate and pattern == "pressures" and is_injector and random.random() < 0.6)
    change_steps = np.sort(random.choice(np.arange(5, STEPS - 5), random.choice(4, p=[0.4, 0.25, 0.25, 0.1]), False))
    schedule = []
    for step in [0, *change_steps.tolist()]:
        may_shut = len(change_steps) and not is_anchor and not (schedule and schedule[-1] == Target(schedule[-1].step))
        if may_shut and random.random() < (0.3 if step else 0.12):
            schedule.append(Target(step))
            continue
        own_rate = float(f"{rate * random.uniform(0.5, 1.6):.4g}")
        pressure = round(PRESSURE + sign * drawdown * random.uniform(0.2, 1.2), 1)
        schedule.append(Target(step, own_rate if has_rate else None, pressure if has_pressure else None))
    return tuple(schedule)


def production_error(model: Model, produced, reference) -> float:
    """The largest difference between two curves, over the reference's last value or 1 % of the pore volume if more."""
    return float(np.abs(np.subtract(produced, reference)).max() / max(reference[-1], 0.01 * model.pore_volume))

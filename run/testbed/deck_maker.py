"""Seeded Eclipse decks, which between them use every keyword that the reader applies or knows to be harmless.

A deck is a list of blocks, each the text of one keyword. So one that shows a fault can be shrunk, block by block.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from random import Random

import numpy as np

FAMILIES = [
    ("WATER OIL", "SWOF"),
    ("WATER OIL", "SWFN SOF2"),
    ("WATER OIL GAS", "SWOF SGOF"),
    ("WATER OIL GAS", "SWFN SGFN SOF3"),
    ("WATER GAS", "SGWFN"),
    ("WATER GAS", "SWFN SGFN"),
    ("WATER GAS", "WSF GSF"),
    ("OIL GAS", "SGOF"),
    ("OIL GAS", "SLGOF"),
    ("OIL GAS", "SGFN SOF2"),
]
"""The phases of a deck, and the keywords of its tables."""
# Whether each column after the saturation rises or falls, and its greatest value.
_TABLE_COLUMNS = {
    "SWOF": "+1 -1 -5",
    "SGOF": "+1 -1 +5",
    "SLGOF": "-1 +1 -5",
    "SGWFN": "+1 -1 +5",
    "SWFN": "+1 -5",
    "SGFN": "+1 +5",
    "SOF2": "+1",
    "SOF3": "+1 +1",
    "WSF": "+1",
    "GSF": "+1 +5",
}
# By section, keywords that change neither the rock nor the curves. A bar stands for a line break.
_BYSTANDERS = {
    "RUNSPEC": """TITLE|A field / near the coast; START|1 'JAN' 2020 /; UNIFIN; UNIFOUT; FMTIN; FMTOUT; NOSIM; NONNC;
        WELLDIMS|4 10 1 4 /; FAULTDIM|5 /; GRIDOPTS|YES 0 /; NOINSPEC; NORSSPEC; RPTRUNSP; MESSAGES|3* 100 /;
        NOWARN; WARN; EXTRAPMS|1 /; COLUMNS|1 132 /; DEBUG|2* 1 /; FORMFEED|2 /; MESSAGE|/; ENDSCALE|/""",
    "GRID": """INIT; NOGGF; NEWTRAN; OLDTRAN; OLDTRANR; GRIDFILE|0 1 /; MAPAXES|0 100 0 0 100 0 /; MAPUNITS|METRES /;
        GDORIENT|INC INC INC DOWN RIGHT /; RPTGRID|DX PERMX PORO /; RPTGRIDL|DX /; RPTINIT|PORO /; RPTISOL; ECHO;
        NOECHO; FAULTS|'F1' 1 1 1 1 1 1 X /|/; BCCON|1 1 1 1 1 1 1 X- /|/; COORDSYS|1 1 /;
        AQUANCON|1 1 1 1 1 1 1 I- /|/""",
    "PROPS": "FILLEPS; RPTPROPS|SWOF /; ROCK|200 1e-5 /; DENSITY|800 1000 1 /; PVTW|200 1 4e-5 0.5 0 /",
    "REGIONS": "RPTREGS|SATNUM /",
    "SOLUTION": "RPTSOL|SWAT PRES /; RPTRST|BASIC=2 /; EQUIL|1000 200 2000 0 900 0 /",
}
_OIL_TABLES = [
    "PVDO|100 1.1 2|300 1.0 2.1 /",
    "PVCDO|200 1.1 1e-5 2 0 /",
    "PVTO|10 100 1.1 2 /|20 200 1.2 1.8|300 1.1 1.9 /|/",
]
_GAS_TABLES = [
    "PVDG|100 0.01 0.02|300 0.004 0.03 /",
    "PVTG|100 1e-5 0.01 0.02|0 0.01 0.02 /|200 2e-5 0.005 0.03|0 0.005 0.03 /|/",
]
_OPERATIONS = "COPY ABS INV LOG10 LOGE MULTIPLY ADDX MULTX MINLIM MAXLIM MULTA MULTP POLY SLOG".split()
_PERMEABILITIES = ("PERMX", "PERMY", "PERMZ")
_REMARKS = ("from the logs", "(mD)", "kv/kh = 0.1", "2019 revision", "======", "# see the report", "- it's old")


@dataclass(frozen=True)
class Block:
    """One keyword with its data, and any files that it includes, by their names."""

    text: str
    is_needed: bool = False
    """Whether shrinking must keep it."""
    files: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Deck:
    blocks: tuple[Block, ...]
    phases: tuple[str, ...]
    table_keywords: tuple[str, ...]
    table_count: int

    @property
    def text(self) -> str:
        return "".join(block.text for block in self.blocks)

    def write(self, folder: Path) -> Path:
        """Write the deck and its included files, and return the path of the main one."""
        files = {name: text for block in self.blocks for name, text in block.files.items()}
        for name, text in (files | {"MODEL.DATA": self.text}).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(text.encode())
        return folder / "MODEL.DATA"

    def without(self, number: int) -> "Deck":
        return replace(self, blocks=self.blocks[:number] + self.blocks[number + 1 :])


def make_deck(seed: int) -> Deck:
    """The same deck for the same seed. Consecutive seeds take the `FAMILIES` in turn."""
    return _DeckMaker(seed).deck()


class _DeckMaker:
    def __init__(self, seed: int) -> None:
        self.random = Random(seed)
        self.shape = [self.random.randint(1, 4) for _ in range(3)]
        self.count = int(np.prod(self.shape))
        self.phases, self.table_keywords = (tuple(words.split()) for words in FAMILIES[seed % len(FAMILIES)])
        self.table_count = self.random.randint(1, 3)
        self.units = self.random.choice(["", "METRIC", "FIELD", "LAB", "PVT-M"])
        self.line_break = self.random.choice(["\n", "\n", "\r\n"])
        self.has_paths = self.sometimes(0.4)
        self.blocks: list[Block] = []

    def deck(self) -> Deck:
        for section in (self.runspec, self.grid, self.edit, self.props, self.regions, self.solution):
            name = section.__name__.upper()
            self.add(f"{name}{self.random.choice(['', '', ' ======'])}", is_needed=True, may_vary=False)
            section()
            for text in _BYSTANDERS.get(name, "").split(";"):
                if text and self.sometimes(0.25):
                    self.add(text.strip().replace("|", "\n"), may_vary=False)
        self.add(self.random.choice(["SUMMARY\nFOPT\nSCHEDULE", "SCHEDULE\nTSTEP\n10 /", "END"]), may_vary=False)
        return Deck(tuple(self.blocks), self.phases, self.table_keywords, self.table_count)

    # ---- How people write

    def sometimes(self, chance: float) -> bool:
        return self.random.random() < chance

    def add(self, text: str, is_needed: bool = False, may_vary: bool = True) -> None:
        """Add a keyword. If it `may_vary`, it may be in lower case, have remarks, or stand in a file of its own."""
        name, line_break, data = text.partition("\n")
        files = {}
        if may_vary:
            name = name.lower() if self.sometimes(0.1) else name
            name += self.random.choice(
                ["", "", "", "  -- a comment / with a slash", f"  {self.random.choice(_REMARKS)}"]
            )
            data += " and text after the slash" if data and self.sometimes(0.15) else ""
        text = f"{name}{line_break}{data}\n" + self.random.choice(["", "\n", "-- 3*1 / it's a comment\n"])
        if may_vary and self.sometimes(0.15):
            file_name = f"part_{len(self.blocks)}.inc"
            files[f"include/{file_name}"] = text + self.random.choice(["", "ENDINC\nPORO\n1 /\n"])
            folder = self.random.choice(["$DIR", "$MY-DIR"]) if self.has_paths else "include"
            text = f"INCLUDE\n  '{folder}/{file_name}' /\n"
        self.blocks.append(Block(text.replace("\n", self.line_break), is_needed, files))

    def number(self, value: float) -> str:
        if isinstance(value, int):
            return str(value)
        plain = f"{value:.10g}"
        with_exponent = f"{value:.9e}"
        return self.random.choice([plain, plain, plain.removeprefix("0") or "0", with_exponent.replace("e", "D")])

    def record(self, values: list) -> str:
        """The values with some runs as n*value, and the slash. None is a default."""
        words = []
        start = 0
        while start < len(values):
            value = values[start]
            length = 1
            while values[start + length : start + length + 1] == [value] and self.sometimes(0.9):
                length += 1
            text = "" if value is None else self.number(value)
            words.append(f"{length}*{text}" if length > 1 or value is None else text)
            start += length
        gaps = [self.random.choice([" ", " ", "  ", "\t", "\n", " -- row\n"]) for _ in words]
        return "".join(word + gap for word, gap in zip(words, gaps, strict=True)) + "/"

    def array(self, name: str, values, is_needed: bool = False) -> None:
        self.add(f"{name}\n{self.record(np.ravel(values).tolist())}", is_needed)

    def some(self, choices: list, count: int | None = None) -> list:
        return self.random.choices(choices, k=count or self.count)

    def rough(self, low: float, high: float, count: int | None = None) -> list[float]:
        return self.some([round(self.random.uniform(low, high), 3) for _ in range(4)], count)

    def box(self) -> list[int]:
        return [end for length in self.shape for end in sorted(self.random.choices(range(1, length + 1), k=2))]

    def box_items(self) -> str:
        """Whole, in part, or not at all."""
        items = [str(end) for end in self.box()]
        return self.random.choice([" ".join(items), "6*", " ".join([*items[:2], "4*"]), " ".join(["4*", *items[4:]])])

    def edits(self, keyword: str, records: list[str]) -> None:
        self.add(f"{keyword}\n" + "".join(f"  {record} /\n" for record in records) + "/")

    def quoted(self, name: str) -> str:
        return self.random.choice([name, f"'{name}'"])

    # ---- The sections

    def runspec(self) -> None:
        self.add(f"DIMENS\n{self.record(self.shape)}", is_needed=True, may_vary=False)
        self.add(
            f"TABDIMS\n{self.table_count} /\nREGDIMS\n{self.count} /\nEQLDIMS\n/\nNUMRES\n1 /",
            is_needed=True,
            may_vary=False,
        )
        self.has_dissolved_gas = "OIL" in self.phases and "GAS" in self.phases and self.sometimes(0.5)
        options = [
            self.units,
            "CO2STORE" if "WSF" in self.table_keywords else "",
            "DISGAS\nVAPOIL" * self.has_dissolved_gas,
        ]
        for name in filter(None, [*self.phases, *options]):
            self.add(name, is_needed=True, may_vary=False)
        if self.has_paths:
            self.add("PATHS\n'DIR' 'include' /\n'MY-DIR' './include' /\n/", is_needed=True, may_vary=False)

    def grid(self) -> None:
        if self.sometimes(0.2):
            self.add(f"FILEUNIT\n{self.units or 'METRIC'} /")
        for _ in range(self.random.choice([0, 0, 1, 2])):
            self.add(f"GRIDUNIT\n{self.quoted(self.random.choice(['METRES', 'FEET', 'CM']))} /")
        widths = [np.array(self.rough(2, 30, length)) for length in self.shape]
        self.random.choice([self.cell_sizes, self.cell_sizes, self.row_sizes, self.corner_points])(widths)
        is_whole = self.rock()
        # OPM refuses most edits of values that come from the top layer.
        for _ in range(self.random.randint(0, 5) if is_whole else self.sometimes(0.1)):
            self.random.choice([self.arithmetic, self.arithmetic, self.copy, self.operate, self.boxed, self.skipped])()
        # Under an inactive top cell OPM copies nothing and drops the cells, where the reader copies as Eclipse does.
        if is_whole:
            self.actnum()
        self.least_pore_volume()

    def cell_sizes(self, widths: list) -> None:
        dz, dy, dx = np.meshgrid(*widths[::-1], indexing="ij")
        layer = self.shape[0] * self.shape[1]
        for name, sizes, row in zip(("DX", "DY", "DZ"), (dx, dy, dz), widths, strict=True):
            if self.sometimes(0.2):
                self.array(f"{name}V", row, is_needed=True)
            else:
                layers = self.random.randint(1, self.shape[2]) if self.sometimes(0.3) else self.shape[2]
                self.array(name, sizes[:layers], is_needed=True)
        tops = self.random.choice([[1500.0], 1500.0 * np.ones(self.shape[2]), [-20.0]])
        self.array("TOPS", np.repeat(tops, layer), is_needed=True)

    def row_sizes(self, widths: list) -> None:
        for name, row in zip(("DXV", "DYV", "DZV"), widths, strict=True):
            self.array(name, row, is_needed=True)
        self.array("DEPTHZ", [800.0] * (self.shape[0] + 1) * (self.shape[1] + 1), is_needed=True)

    def corner_points(self, widths: list) -> None:
        """A box at map coordinates, which may be turned, and whose indices may each be reversed."""
        x, y, depth = (np.append(0, row.cumsum())[:: self.random.choice([1, 1, -1])] for row in widths)
        turn = np.exp(1j * self.random.choice([0, 0, 0.4]))
        pillars = (4000 + 7000j + turn * (x + 1j * y[:, None])).ravel()
        self.add(f"SPECGRID\n{' '.join(map(str, self.shape))} 1 F /")
        self.array("COORD", [[at.real, at.imag, 900, at.real, at.imag, 1100] for at in pillars], is_needed=True)
        self.array("ZCORN", (900 + depth).repeat(2)[1:-1].repeat(4 * self.shape[0] * self.shape[1]), is_needed=True)

    def rock(self) -> bool:
        """Return whether each layer is given its values."""
        nx, ny, nz = self.shape
        layers = self.random.randint(1, nz) if self.sometimes(0.25) else nz
        count = nx * ny * layers
        if layers < nz:
            self.add(f"BOX\n1 {nx} 1 {ny} 1 {layers} /", is_needed=True)
        porosities = self.rough(0.02, 0.1, 4) + [0.0] * self.sometimes(0.3)
        self.array("PORO", [porosities[0], *self.some(porosities, count)[1:]], is_needed=True)
        for name in _PERMEABILITIES:
            self.array(name, self.rough(2, 50, count), is_needed=True)
        self.add("ENDBOX", is_needed=True)
        for name, choices in (("NTG", [1.0, 0.8, 0.35, 0.0]), ("MULTPV", [1.0, 1.5, 0.5, 0.0])):
            if self.sometimes(0.35):
                self.array(name, [1.0, *self.some(choices)[1:]])
        for name in ("MULTX", "MULTY", "MULTZ", "MULTX-", "MULTY-", "MULTZ-", "MULTNUM"):
            if self.sometimes(0.15):
                self.array(name, [1] * self.count)
        return layers == nz

    def arithmetic(self) -> None:
        keyword = self.random.choice(["EQUALS", "ADD", "MULTIPLY", "MINVALUE", "MAXVALUE"])
        numbers = {"PORO": 0.9 if keyword == "MULTIPLY" else 0.03, "NTG": 0.1 if keyword == "ADD" else 0.6}
        names = self.some([*_PERMEABILITIES, "PORO", *["NTG"] * (keyword == "EQUALS")], self.random.randint(1, 3))
        records = [f"{self.quoted(name)} {numbers.get(name, 7.5)} {self.box_items()}" for name in names]
        self.edits(keyword, [record.removesuffix("6*") for record in records])

    def copy(self) -> None:
        pairs = [self.random.sample(_PERMEABILITIES, 2) for _ in range(self.random.randint(1, 2))]
        self.edits("COPY", [f"{self.quoted(source)} {target} {self.box_items()}" for source, target in pairs])

    def operate(self) -> None:
        target, source = self.random.sample(_PERMEABILITIES, 2)
        numbers = self.random.choice(["1.5 0.01", "1.5 0.01", "2", "1* 0.01"])
        self.edits("OPERATE", [f"{target} {self.box_items()} {self.random.choice(_OPERATIONS)} {source} {numbers}"])

    def boxed(self) -> None:
        box = self.box()
        count = int(np.prod(np.diff(np.reshape(box, (3, 2))) + 1))
        values = self.record(self.some([*self.rough(2, 50, 3), None], count))
        then = self.random.choice(["", "MULTIPLY\nPERMY 2 /\n/\n", "BOX\n/\nADD\nPERMZ 1 /\n/\n"])
        self.add(
            f"BOX\n{self.record(box)}\n{self.random.choice(_PERMEABILITIES)}\n{values}\n{then}ENDBOX", may_vary=False
        )

    def skipped(self) -> None:
        skip = self.random.choice(["SKIP", "SKIP100", "SKIP300"])
        around = f"{skip}\nMULTIPLY\nPERMX 3 /\n/\nENDSKIP"
        within = f"MULTIPLY\nPERMY 2 /\n{skip}\nPERMX 3 /\nENDSKIP\n/"
        self.add(around if skip == "SKIP300" else self.random.choice([around, within]), may_vary=False)

    def actnum(self) -> None:
        if self.sometimes(0.3):
            self.array("ACTNUM", [1, *self.some([1, 1, 1, 0])[1:]])
        if self.sometimes(0.15):
            self.edits("EQUALS", [f"ACTNUM {self.random.choice([0, 1])} {' '.join(map(str, self.box()))}"])

    def least_pore_volume(self) -> None:
        if self.sometimes(0.3):
            self.add(f"{self.random.choice(['MINPV', 'MINPORV'])}\n{self.random.choice([1e-6, 3.3, 47.7])} /")
        elif self.sometimes(0.2):
            self.array("MINPVV", self.some([1e-6, 3.3, 47.7]))
        elif self.sometimes(0.5):
            self.add(self.random.choice(["PINCH\n/", "PINCH\n0.001 GAP 1* TOPBOT TOP /", "PINCHOUT"]), may_vary=False)

    def edit(self) -> None:
        for _ in range(self.random.choice([0, 0, 1, 2, 3])):
            kind = self.random.choice(["MULTPV", "MULTPV", "PORV", "PORV", "MULTZ"])
            if kind == "MULTZ":
                self.array(kind, [1.0] * self.count)
            elif kind == "MULTPV" and self.sometimes(0.5):
                self.array(kind, self.some([1.0, 1.2, 0.5]))
            else:
                keyword, number = self.random.choice(
                    [("MULTIPLY", 0.7), ("MULTIPLY", 1.1), ("EQUALS", 0), ("EQUALS", 1e-6)]
                )
                self.edits(keyword, [f"{kind} {number} {' '.join(map(str, self.box()))}"])
        if self.sometimes(0.1):
            self.array("PORV", self.some([1e-6, 3e-6, 0.0]))

    def props(self) -> None:
        for keyword in self.table_keywords:
            tables = [self.table(keyword) for _ in range(self.table_count)]
            # A lone slash repeats the table before it.
            tables[1:] = ["/" if self.sometimes(0.2) else table for table in tables[1:]]
            self.add("\n".join([keyword, *tables]), is_needed=True)
        for phase, tables in (("OIL", _OIL_TABLES), ("GAS", _GAS_TABLES)):
            if phase in self.phases:
                text = tables[-1] if self.has_dissolved_gas else self.random.choice(tables[:-1])
                self.add(text.replace("|", "\n"), may_vary=False)

    def table(self, keyword: str) -> str:
        """Rows from a saturation of at most 0.2 to one of at least 0.8. Some inner values are left out."""
        inner = sorted(self.random.sample(range(25, 76), self.random.randint(1, 5)))
        saturations = [
            self.random.choice([0, 10, 20]),
            *inner,
            100 if keyword == "SLGOF" else self.random.choice([80, 90, 100]),
        ]
        columns = [[self.number(percent / 100) for percent in saturations]]
        for trend in _TABLE_COLUMNS[keyword].split():
            values = [0.0, *sorted(abs(int(trend)) * self.random.randint(1, 40) / 40 for _ in saturations[1:])]
            texts = [self.number(value) for value in (values if int(trend) > 0 else values[::-1])]
            if len(set(values)) == len(values):  # OPM refuses a gap on a plateau, for its own rounding.
                texts[1:-1] = ["1*" if self.sometimes(0.15) else text for text in texts[1:-1]]
            columns.append(texts)
        return "\n".join("  ".join(row) for row in zip(*columns, strict=True)) + self.random.choice([" /", "\n/", "/"])

    def regions(self) -> None:
        numbers = list(range(1, self.table_count + 1))
        if self.sometimes(0.5):
            self.array("SATNUM", self.some(numbers))
        if self.sometimes(0.4):
            self.edits("EQUALS", [f"SATNUM {self.random.choice(numbers)} {self.box_items()}" for _ in range(2)])
        if self.sometimes(0.3):
            self.add(
                f"IMBNUM\n{self.record(self.some(numbers))}\nCOPY\nIMBNUM SATNUM {self.box_items()} /\n/",
                may_vary=False,
            )
        for name in ("PVTNUM", "EQLNUM"):
            if self.sometimes(0.2):
                self.array(name, [1] * self.count)
        # By this the judge knows which cells are active for OPM.
        self.array("FIPNUM", list(range(1, self.count + 1)), is_needed=True)

    def solution(self) -> None:
        for name, high in (("SWAT", 1.0), ("SOIL", 1.0), ("SGAS", 1.0), ("PRESSURE", 300.0)):
            if self.sometimes(0.25):
                self.array(name, self.rough(0.1, high))

"""The keywords that the reader knows: how each is written, and what it means for the rock.

To add a keyword, answer both questions.

1. How is it written? By default, a keyword's records run up to the next word that starts with a letter. That is right
   for arrays and tables of numbers. Any other keyword belongs in one of the sets of the second part.
2. What does it mean for the rock? In `STRICT_SECTIONS` a keyword is refused unless it is in one of the sets of the
   third part, or has a value for each cell.
"""


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# ---- Sections

SECTIONS = _names("RUNSPEC GRID EDIT PROPS REGIONS SOLUTION")
"""The sections that are read."""
ENDINGS = _names("SUMMARY SCHEDULE END")
"""Reading stops at the first of these."""
NO_SECTION = ""
"""Stands for the section before the first one begins. A GRDECL file usually has no other."""
STRICT_SECTIONS = frozenset({NO_SECTION, "GRID", "EDIT"})
"""Here every keyword must be known, since it may change the rock."""
ARRAY_SECTIONS = STRICT_SECTIONS | {"REGIONS"}
"""Here an unknown keyword with values is taken for an array, and values may not run on into the next keyword."""

# ---- How a keyword is written

WITHOUT_DATA = SECTIONS | ENDINGS | _names("ECHO NOECHO ENDBOX ENDINC ENDSKIP")
"""No record follows. A stray slash after them is passed over."""

_REPORT_REQUESTS = _names("RPTGRID RPTGRIDL RPTINIT RPTPROPS RPTREGS RPTSOL RPTRST RPTRUNSP")
WITH_WORDS = _REPORT_REQUESTS | _names(
    """INCLUDE IMPORT GDFILE GRIDUNIT MAPUNITS FILEUNIT GDORIENT GRIDOPTS SATOPTS EQLOPTS ENDSCALE ROCKOPTS ROCKCOMP
    SCALECRS CARFIN RADFIN REFINE JFUNC"""
)
"""One record follows, which may begin with a word that is not in quotes."""

APPLIED_EDITS = _names("EQUALS ADD MULTIPLY MINVALUE MAXVALUE COPY OPERATE")
UNSUPPORTED_EDITS = _names("EQUALREG ADDREG MULTIREG OPERATER COPYBOX COPYREG")
EDITS = APPLIED_EDITS | UNSUPPORTED_EDITS
"""Each of their records changes one array."""
WITH_RECORD_LIST = EDITS | _names("PATHS FAULTS MULTFLT THPRESFT")
"""Records follow up to an empty one, which is a lone slash. Each may begin with a word that is not in quotes."""

# ---- What a keyword means for the rock

SETTINGS = _names("SPECGRID DIMENS METRIC FIELD LAB PVT-M GRIDUNIT FILEUNIT MINPV MINPORV PINCH PINCHOUT")
"""These hold for the grid as a whole."""
GEOMETRY = _names("COORD ZCORN DXV DYV DZV DEPTHZ")
"""These give the grid's geometry, in another form than one value for each cell."""

TOP_LAYER_SUFFICES = _names("DX DY DZ TOPS")
"""Arrays that may be given for the top layer alone."""
FLOW_MULTIPLIERS = ("MULTX", "MULTY", "MULTZ", "MULTX-", "MULTY-", "MULTZ-")
ONE_BY_DEFAULT = _names("ACTNUM NTG MULTPV SATNUM PVTNUM EQLNUM FIPNUM").union(FLOW_MULTIPLIERS)
"""Arrays that hold 1 wherever the deck gives no value. The others have no default."""
_ARRAYS = TOP_LAYER_SUFFICES | ONE_BY_DEFAULT | _names("PORO MINPVV SWAT SOIL SGAS PRESSURE SWATINIT")

# These alter the flow between cells, or the cells themselves, in ways that a field of voxels cannot hold.
CHANGE_FLOW = _names("TRANX TRANY TRANZ MULTFLT MULTREGT NNC EDITNNC EDITNNCR PINCHREG PINCHXY THPRESFT")
CHANGE_PORE_VOLUME = _names("PORV MULTREGP")
CHANGE_GRID = _names(
    """GDFILE IMPORT CARFIN RADFIN RADFIN4 REFINE AMALGAM COARSEN RADIAL SPIDER INRAD OUTRAD DR DRV DTHETA DTHETAV
    DUALPORO DUALPERM DPGRID AQUNUM AQUCON DEPTH ADDZCORN EQLZCORN DZNET PETGRID"""
)

_HARMLESS = _REPORT_REQUESTS | _names(
    """ECHO NOECHO INIT GRIDFILE NOGGF NEWTRAN OLDTRAN OLDTRANR MAPAXES MAPUNITS COORDSYS GDORIENT MESSAGES MESSAGE
    NOWARN WARN EXTRAPMS FORMFEED COLUMNS DEBUG FAULTS NONNC TITLE START OIL WATER GAS DISGAS VAPOIL UNIFIN UNIFOUT
    FMTIN FMTOUT NOSIM TABDIMS EQLDIMS REGDIMS WELLDIMS FAULTDIM GRIDOPTS JFUNC SWOF SGOF SLGOF SWFN SGFN SOF2 SOF3 PVTW
    PVDO PVDG PVTO PVTG PVCDO DENSITY ROCK EQUIL"""
)
"""These have no effect on the rock's arrays."""

_STRUCTURE = SECTIONS | _names("BOX ENDBOX INCLUDE ENDSKIP")
_NOT_ARRAYS = _STRUCTURE | EDITS | SETTINGS | GEOMETRY | CHANGE_FLOW | CHANGE_PORE_VOLUME | CHANGE_GRID | _HARMLESS


def is_permeability(name: str) -> bool:
    """Whether a keyword is an entry of the permeability tensor, such as PERMX or PERMXY."""
    return name.startswith("PERM")


def is_known_array(name: str) -> bool:
    """Whether a keyword is known to give one value for each cell."""
    return name in _ARRAYS or is_permeability(name)


def is_known(name: str) -> bool:
    """Whether the reader knows what a keyword means for the rock."""
    return name in _NOT_ARRAYS or is_known_array(name)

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

SKIPS = _names("SKIP SKIP100")
"""All up to ENDSKIP is passed over. SKIP300 is not among them: it hides text only from a compositional simulator."""

WITHOUT_DATA = SECTIONS | ENDINGS | _names("ECHO NOECHO ENDBOX ENDINC ENDSKIP SKIP300 RPTRUNSP")
"""No record follows. A stray slash after them is passed over."""

_REPORT_REQUESTS = _names("RPTGRID RPTGRIDL RPTINIT RPTPROPS RPTREGS RPTSOL RPTRST")
WITH_WORDS = _REPORT_REQUESTS | _names(
    """INCLUDE IMPORT GDFILE GRIDUNIT MAPUNITS FILEUNIT GDORIENT GRIDOPTS SATOPTS EQLOPTS ENDSCALE ROCKOPTS ROCKCOMP
    SCALECRS CARFIN RADFIN REFINE JFUNC RPTSCHED OUTSOL"""
)
"""One record follows, which may begin with a word that is not in quotes."""

APPLIED_EDITS = _names("EQUALS ADD MULTIPLY MINVALUE MAXVALUE COPY OPERATE")
UNSUPPORTED_EDITS = _names("EQUALREG ADDREG MULTIREG OPERATER COPYBOX COPYREG")
EDITS = APPLIED_EDITS | UNSUPPORTED_EDITS
"""Each of their records changes one array."""
WITH_RECORD_LIST = EDITS | _names("PATHS FAULTS MULTFLT THPRESFT BCCON")
"""Records follow up to an empty one, which is a lone slash. Each may begin with a word that is not in quotes."""

# ---- What a keyword means for the rock

SETTINGS = _names("SPECGRID DIMENS METRIC FIELD LAB PVT-M GRIDUNIT FILEUNIT MINPV MINPORV PINCH PINCHOUT")
"""These hold for the grid as a whole."""
ROW_WIDTHS = ("DXV", "DYV", "DZV")
GEOMETRY = _names("COORD ZCORN DEPTHZ").union(ROW_WIDTHS)
"""These give the grid's geometry, in another form than one value for each cell."""

TOP_LAYER_SUFFICES = _names("DX DY DZ TOPS")
"""Arrays that may end after the top layer, or anywhere below it."""
COPIED_FROM_TOP_LAYER = _names("PORO PERMX PERMY PERMZ")
"""If these are given in a BOX that takes in the top layer, cells below that have no value get the top layer's."""
FLOW_MULTIPLIERS = ("MULTX", "MULTY", "MULTZ", "MULTX-", "MULTY-", "MULTZ-")
MULTIPLIERS = frozenset({"MULTPV", *FLOW_MULTIPLIERS})
"""The EDIT section has an array of its own for each of these, which multiplies that of the GRID section."""
ONE_BY_DEFAULT = MULTIPLIERS | _names("ACTNUM NTG SATNUM PVTNUM EQLNUM FIPNUM MULTNUM")
"""Arrays that hold 1 wherever the deck gives no value. The others have no default."""
ARRAYS = TOP_LAYER_SUFFICES | ONE_BY_DEFAULT | _names("PORO PORV MINPVV SWAT SOIL SGAS PRESSURE SWATINIT")
"""These have one value for each cell, and so do the permeabilities."""

# These alter the flow between cells, or the cells themselves, in ways that a field of voxels cannot hold.
CHANGE_FLOW = _names("TRANX TRANY TRANZ MULTFLT MULTREGT NNC EDITNNC EDITNNCR PINCHREG PINCHXY THPRESFT")
CHANGE_PORE_VOLUME = _names("MULTREGP")
CHANGE_GRID = _names(
    """GDFILE IMPORT CARFIN RADFIN RADFIN4 REFINE AMALGAM COARSEN RADIAL SPIDER INRAD OUTRAD DR DRV DTHETA DTHETAV
    DUALPORO DUALPERM DPGRID AQUNUM AQUCON DEPTH ADDZCORN EQLZCORN DZNET PETGRID"""
)

HARMLESS = _REPORT_REQUESTS | _names(
    """ECHO NOECHO INIT GRIDFILE NOGGF NEWTRAN OLDTRAN OLDTRANR MAPAXES MAPUNITS COORDSYS GDORIENT MESSAGES MESSAGE
    NOWARN WARN EXTRAPMS FORMFEED COLUMNS DEBUG FAULTS NONNC TITLE START OIL WATER GAS DISGAS VAPOIL UNIFIN UNIFOUT
    FMTIN FMTOUT NOSIM TABDIMS EQLDIMS REGDIMS WELLDIMS FAULTDIM GRIDOPTS JFUNC SWOF SGOF SLGOF SWFN SGFN SOF2 SOF3
    SGWFN GSF WSF PVTW PVDO PVDG PVTO PVTG PVCDO DENSITY ROCK EQUIL BCCON AQUANCON NOINSPEC NORSSPEC RPTISOL FILLEPS
    RPTRUNSP"""
)
"""These have no effect on the rock's arrays."""

STRUCTURE = SECTIONS | ENDINGS | SKIPS | _names("BOX ENDBOX INCLUDE PATHS SKIP300 ENDSKIP ENDINC")
"""These say where the other keywords stand, and which cells they are for."""
_NOT_ARRAYS = STRUCTURE | EDITS | SETTINGS | GEOMETRY | CHANGE_FLOW | CHANGE_PORE_VOLUME | CHANGE_GRID | HARMLESS


def is_permeability(name: str) -> bool:
    """Whether a keyword is an entry of the permeability tensor, such as PERMX or PERMXY."""
    return name.startswith("PERM")


def is_known_array(name: str) -> bool:
    """Whether a keyword is known to give one value for each cell."""
    return name in ARRAYS or is_permeability(name)


def is_known(name: str) -> bool:
    """Whether the reader knows what a keyword means for the rock."""
    return name in _NOT_ARRAYS or is_known_array(name)

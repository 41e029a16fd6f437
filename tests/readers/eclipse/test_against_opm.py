"""Generated decks, judged by OPM's own parser."""

import re

import pytest

from hmmpetsc.readers.eclipse import keywords
from hmmpetsc.readers.eclipse.curve_families import COLUMN_NAMES
from run.testbed.deck_judge import AGREE, OPM_REFUSES, judge
from run.testbed.deck_maker import make_deck

pytest.importorskip("opm.io")

DECK_COUNT = 80
CLAIMED = {
    *keywords.STRUCTURE,
    *keywords.APPLIED_EDITS,
    *keywords.SETTINGS,
    *keywords.GEOMETRY,
    *keywords.ARRAYS,
    *keywords.HARMLESS,
    *COLUMN_NAMES,
    *("PERMX", "PERMY", "PERMZ"),
}
REFUSED_WITH_CURVES = {"JFUNC", "SWATINIT"}


def test_decks_that_use_every_keyword_are_read_as_opm_reads_them(tmp_path):
    used = set()
    agreed = 0
    for seed in range(DECK_COUNT):
        deck = make_deck(seed)
        verdict = judge(deck, tmp_path / str(seed))
        assert verdict.outcome in (AGREE, OPM_REFUSES), f"seed {seed}: {verdict.detail}"
        if verdict.outcome == AGREE:
            agreed += 1
            texts = [deck.text, *(text for block in deck.blocks for text in block.files.values())]
            used.update(re.findall(r"^[A-Z][\w-]*", "".join(texts).upper(), re.MULTILINE))
    assert agreed >= 0.95 * DECK_COUNT
    assert CLAIMED - used == REFUSED_WITH_CURVES

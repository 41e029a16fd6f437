from hmmpetsc.parallel.options import DefaultOptions, PrivateOptions, hidden_options
from hmmpetsc.parallel.runtime import PETSc


def trial_options():
    return {name: value for name, value in PETSc.Options().getAll().items() if name.startswith("trial_")}


def test_a_default_yields_to_an_option_that_is_set_and_leaves_it_in_place():
    with DefaultOptions({"trial_a": 1}):
        with DefaultOptions({"a": 2, "b": 3}, prefix="trial_"):
            assert trial_options() == {"trial_a": "1", "trial_b": "3"}
        assert trial_options() == {"trial_a": "1"}
    assert trial_options() == {}


def test_private_options_exist_only_within_their_own_blocks():
    first = PrivateOptions()
    with first:
        DefaultOptions({"trial_a": 1, "trial_flag": None})
        own = trial_options()
    with PrivateOptions():
        assert trial_options() == {}
    with first:
        assert trial_options() == own and own.keys() == {"trial_a", "trial_flag"}
    assert trial_options() == {}


def test_hidden_options_come_back():
    with DefaultOptions({"trial_a": 1, "trial_flag": None, "trial_other": 2}):
        before = trial_options()
        with hidden_options(("trial_a", "trial_f")):
            assert trial_options() == {"trial_other": "2"}
        assert trial_options() == before

"""What the schedules of boundaries, sources and wells have in common."""

from hmmpetsc.case.messages import KeyLocation

_TRIAL_FRACTIONS = (0.01, 0.37, 0.71, 1.0)
"""Of an interval. Its start is left out, as a rate may be singular there. The steps are uneven, to follow no period."""


def trial_times(start: float, stop: float) -> tuple[float, ...]:
    """The times at which to try a formula that holds from `start` to `stop`."""
    return tuple(start + fraction * (stop - start) for fraction in _TRIAL_FRACTIONS)


def note_unused_rows(row_times: tuple[float, ...], end_time: float | None, location: KeyLocation) -> None:
    """Give a notice if the run ends before some rows of a schedule begin. `end_time` is None if it was refused."""
    if end_time is None:
        return
    unused_times = [time for time in row_times if time >= end_time]
    if unused_times:
        location.note(f"{location}: the run ends before {len(unused_times)} of the schedule's {len(row_times)} rows")

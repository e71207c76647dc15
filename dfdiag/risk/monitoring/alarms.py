"""Each stream's own alarm, and what its evidence has shown since."""

from typing import NamedTuple

import numpy as np

from dfdiag.risk.monitoring.wealth import Course, Ledger

# For this many rows after an alarm, stronger evidence may still change the cause and its onset.
HINDSIGHT = 250


class Alarm(NamedTuple):
    """The alarm's row and log evidence; then the strongest evidence since, and what it showed."""

    row: int
    raised_by: float
    strength: float
    fault: int
    onset: int


def raise_alarms(
    alarms: list[Alarm | None], ledger: Ledger, course: Course, alpha: float
) -> list[Alarm | None]:
    """The streams' alarms after the ledger's latest rows, whose `course` this is."""
    alarms, first = list(alarms), ledger.nobs - len(course.total)
    beyond = course.total >= -np.log(alpha)
    for stream in np.flatnonzero(beyond.any(axis=0)):
        total, at = course.total[:, stream], int(beyond[:, stream].argmax())
        alarm = alarms[stream] or Alarm(first + at, float(total[at]), -np.inf, 0, 0)
        rows = np.arange(min(len(total), alarm.row + HINDSIGHT + 1 - first))
        faults = ledger.likeliest(course.wealth[rows, stream])
        onsets = course.onset[rows, stream, faults]
        # A fault that began after the alarm did not raise it.
        strengths = np.where(onsets <= alarm.row, total[rows], -np.inf)
        if len(rows) and strengths[peak := strengths.argmax()] > alarm.strength:
            shown = float(strengths[peak]), int(faults[peak]), int(onsets[peak])
            alarm = Alarm(alarm.row, alarm.raised_by, *shown)
        alarms[stream] = alarm
    return alarms

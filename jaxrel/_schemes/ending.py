"""The chance that a life test is still going on, at any time. The reasoning is that of `on_test.py`."""

from typing import Any

import numpy as np

from .._observed.duration import Timeline, TimelineFor
from .._recordings.progressive import states_by_rank


def timeline_of(test: Any, timeline_for: TimelineFor) -> Timeline:
    return timeline_for(test._groups, test._cuts, test.group_size)


def spans_of(line: Timeline) -> np.ndarray:
    """For each node: 0 before run_until, 1 from then until stop_by, and 2 after that."""
    return np.where(line.before[:, 0], 0, np.where(line.before[:, 1], 1, 2))


def failure_chances(groups: int, hazards: np.ndarray) -> np.ndarray:
    """For each cumulative hazard, the chances that 0, 1, ... groups - 1 have failed, were none withdrawn."""
    from scipy.special import gammaln

    r, hazards = np.arange(groups), np.clip(hazards, 1e-300, 700)[..., None]
    log_choices = gammaln(groups + 1) - gammaln(r + 1) - gammaln(groups - r + 1)
    return np.exp(log_choices + r * np.log(-np.expm1(-hazards)) - (groups - r) * hazards)


def chance_of_fewer(failures: Any, groups: Any, hazards: np.ndarray) -> np.ndarray:
    """The chance that fewer than so many of the groups fail, and that one at least does not."""
    from scipy.special import betainc, betaincc

    failures, hazards = np.minimum(failures, groups), np.maximum(hazards, 0)
    failed, left = np.maximum(failures, 1.0), groups - failures + 1.0
    early, late = betaincc(failed, left, -np.expm1(-hazards)), betainc(left, failed, np.exp(-hazards))
    return np.where(failures > 0, np.where(hazards < 1, early, late), 0.0)


def chance_of_going_on(test: Any, line: Timeline) -> np.ndarray:
    """The chance at each node of `line`."""
    most, spans = test._most_failures, spans_of(line)
    if not test._planned.any():
        return chance_of_fewer(most[spans], test._groups, line.hazards)
    at_risk, seen = test._at_risk, np.arange(test._at_risk.size)
    by_rank, when_quiet = np.zeros((test._groups, 3)), np.zeros(seen.size)
    is_going, quiet_chances = 1.0 * (seen[:, None] < most), failure_chances(test._groups, line.cut_hazards[2])
    for rank, state in enumerate(states_by_rank(at_risk)):
        by_rank[rank] = state[:-1] @ is_going
        when_quiet += quiet_chances[rank] * state[:-1]
    parts = np.array_split(line.hazards, 1 + test._groups // 200)
    by_span = np.concatenate([failure_chances(test._groups, part) @ by_rank for part in parts])
    going, late = by_span[np.arange(spans.size), spans], ~line.before[:, 2]
    since = line.hazards[late, None] - line.cut_hazards[2]
    going[late] = chance_of_fewer(most[spans[late], None] - seen, at_risk, since) @ when_quiet
    return going

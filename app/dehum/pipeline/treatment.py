"""Run a method over each group of signals that can hold the hum, to clean or to analyse."""

import statistics
from dataclasses import dataclass, field

import numpy as np

from dehum.analysis.leads import Leads
from dehum.analysis.lines import LOWEST_ALIAS_HZ
from dehum.analysis.mains import find_mains
from dehum.cancel.base import Method, Outcome
from dehum.errors import OptionError, SignalError
from dehum.pipeline.outcomes import Piece, usual_mains
from dehum.pipeline.stretches import Pass
from dehum.pipeline.tables import OpenTable, Table
from dehum.pipeline.triage import Triage
from dehum.workspace import Workspace

GRIDS_HZ = (50.0, 60.0)
LOWEST_MAINS_HZ = 45.0
"""`mains=auto` looks no lower."""

_EXCERPT_S = 10.0
_EXCERPTS = 6
_MOST_EXCERPT_ROWS = 1 << 20


@dataclass(frozen=True)
class Treated:
    """One group's result. `signals` are the first columns of `table`, if one was written."""

    signals: Leads
    outcome: Outcome = field(default_factory=Outcome)
    table: Table | None = None

    @property
    def found_hum(self) -> bool:
        amplitudes = self.outcome.treated.values()
        return self.outcome.mains_hz is not None and any(np.any(a != 0) for a in amplitudes)


@dataclass(frozen=True)
class Treatment:
    """`method` is as it was applied, and `mains_hz` what it, or the search before it, measured.

    `passed` adds to the triage's the channels that the method could not take.
    """

    method: Method
    mains_hz: float | None
    groups: list[Treated]
    passed: dict[int, str]
    warnings: list[str]


def treat(
    triaged: Triage, method: Method, open_table: OpenTable, workspace: Workspace
) -> Treatment:
    """Clean each group into a table of its own."""
    passed, warnings = dict(triaged.passed), list(triaged.warnings)
    searches = method.needs_mains and not method.finds_mains and method.mains == "auto"
    mains_hz = _search(triaged.groups, workspace) if searches else None
    if mains_hz is not None:
        method = method.model_copy(update={"mains": mains_hz})
    idle = method.name == "none" or (searches and mains_hz is None)
    groups = []
    for signals in triaged.groups:
        leads = triaged.with_references(signals)
        if leads is None:
            passed |= dict.fromkeys(signals.indices, "unfiltered")
            warnings.append(
                f"Channels at {signals.fs:g} Hz do not share the reference's time line."
            )
            continue
        treated = Treated(signals)
        if not idle and _worth_trying(method, signals.fs, triaged.groups[0].fs):
            table = open_table(leads.length, leads.width)
            outcome = Pass(method.clean, leads, triaged.layout(leads), table).run(workspace)
            treated = Treated(signals, outcome, table)
        if treated.found_hum or _can_hold(method, signals.fs, triaged.groups[0].fs):
            groups.append(treated)
            warnings += treated.outcome.warnings
        else:
            passed |= dict.fromkeys(signals.indices, "too_slow")
    if "unfiltered" in passed.values() and not groups:
        raise OptionError(
            "The reference must have the same rate and length as the channels to be cleaned.",
            option="reference",
        )
    if method.finds_mains and method.needs_mains:
        found = [Piece(one.outcome, one.signals.length) for one in groups if one.found_hum]
        mains_hz = usual_mains(found)
    if mains_hz is None and groups:
        warnings += _blind_spot(method, groups[0].signals.fs)
    return Treatment(method, mains_hz, groups, passed, warnings)


def rate_refusal(triaged: Triage, treatment: Treatment) -> SignalError | None:
    """Return the refusal that is due if no signal is sampled fast enough."""
    if treatment.groups or not triaged.groups:
        return None
    mains = treatment.method.mains
    hum, least_hz = "mains hum", 2 * GRIDS_HZ[0]
    if mains != "auto":
        hum, least_hz = f"{mains:g} Hz hum", 2 * mains
    return SignalError(
        f"A rate of {triaged.groups[0].fs:g} Hz cannot hold {hum}: that takes more than "
        f"{least_hz:g} Hz{', and no alias of it was found' * treatment.method.finds_mains}. "
        "Check `fs`, or use method=none to convert the file as it is.",
        option="fs",
    )


def _can_hold(method: Method, fs: float, fastest_hz: float) -> bool:
    if not method.needs_mains:
        return fs == fastest_hz or fs > 2 * GRIDS_HZ[0]
    return fs > 2 * (LOWEST_MAINS_HZ if method.mains == "auto" else method.mains)


def _worth_trying(method: Method, fs: float, fastest_hz: float) -> bool:
    """A method that finds the mains may find an alias where the rate cannot hold the hum itself."""
    may_alias = method.finds_mains and (fs > 2 * LOWEST_ALIAS_HZ or fs == fastest_hz)
    return may_alias or _can_hold(method, fs, fastest_hz)


def _blind_spot(method: Method, fs: float) -> list[str]:
    unseen = " or ".join(f"{hz:g}" for hz in GRIDS_HZ if fs <= 2 * hz)
    if not unseen or not method.needs_mains or method.mains != "auto":
        return []
    return [f"A rate of {fs:g} Hz cannot hold {unseen} Hz hum, which could show only as an alias."]


def _search(groups: list[Leads], workspace: Workspace) -> float | None:
    """Look for hum in excerpts spread over the recording, in the fastest group that has any."""
    for leads in groups:
        if leads.fs <= 2 * LOWEST_MAINS_HZ:
            break
        rows = min(int(_EXCERPT_S * leads.fs), _MOST_EXCERPT_ROWS)
        tiles = [
            (part, span) for span in leads.excerpts(rows, _EXCERPTS) for part in leads.batches(rows)
        ]
        results = workspace.map(lambda tile: find_mains(tile[0].read(*tile[1]), tile[0].fs), tiles)
        if found := [hz for hz in results if hz is not None]:
            return round(statistics.median_low(found), 4)
    return None

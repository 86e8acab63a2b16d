"""The front of a study."""

import dataclasses
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from jax import Array

from .._errors import InputError, confidence_level, doubt, instance, number, whole
from .._methods.base import Method, Setting, as_method
from .._methods.mle import MLE
from .._model import Model
from .._numerics.compiling import jitted
from .._numerics.keys import MOST_SEED
from .._numerics.logspace import host_sigmoid
from .._numerics.status import Status
from .._programs.settings import front
from .._progress import counting, waiting
from .._systems.base import Question
from .._tables.table import PathLike
from .capacity import share, system_kind
from .checkpoint import Keeper, resume
from .description import describe
from .dispatch import Work, compile_all, run_here, run_remote
from .job import jobs_for
from .kernel import Kernel
from .record import FIELDS, Cell, Record
from .results import Study
from .scenario import MOST_REPLICATIONS, Scenario
from .sizing import default_threads, planned, working_budget

_MIRROR_BELOW = 1e-6


def simulate(
    scenario: Scenario | Sequence[Scenario],
    methods: Mapping[str, Any] | None = None,
    replications: int = 1000,
    seed: int = 0,
    *,
    level: float = 0.95,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 30.0,
    executor: Any = None,
    memory_gb: float = 4.0,
    chunk_size: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Study:
    """Draw data sets, fit each once, and apply every method to it, in float64.

    A replicate's draws depend on the seed, the scenario and its own number alone. Nothing else changes its results
    beyond rounding: not the other scenarios or methods, the chunks, the devices or the workers.

    >>> import jaxrel
    >>> model, params = jaxrel.Model("exponential"), {"strength.rate": 1, "stress.rate": 2}
    >>> scenario = jaxrel.Scenario(model, params, jaxrel.SOutOfK(1, 3), jaxrel.Plan(strength=10, stress=10))
    >>> jaxrel.simulate(scenario, {"mle": jaxrel.MLE()}, replications=1000).summary()[0]["failures"]
    0

    Args:
        scenario: One, or a list.
        methods: Methods by name; `{"mle": MLE()}` by default.
        checkpoint: A file that is kept up to date, at least `checkpoint_seconds` apart and on Ctrl-C. If it exists,
            the study resumes from it, and may ask for more replications.
        executor: A Dask distributed client, to run on a cluster.
        memory_gb: The budget for the stored results and the chunks under way, beyond JAX and the compiled code.
        chunk_size: The most replicates worked on at once on a device; by default, what suits the cache and the budget.
        threads: Chunks under way at once; by default two for each core.
        progress: Whether to show a progress bar; by default, on a terminal.
    """
    scenarios, named = _scenarios(scenario), _methods(methods)
    replications = whole("replications", replications, most=MOST_REPLICATIONS)
    seed, level = whole("seed", seed, 0, MOST_SEED), confidence_level(level)
    threads = default_threads() if threads is None else whole("threads", threads)
    chunk_size = None if chunk_size is None else whole("chunk_size", chunk_size)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a dask.distributed.Client; got {executor!r}.")
    budget = working_budget(number("memory_gb", memory_gb), replications * len(named) * len(scenarios))

    with waiting("Preparing the study", progress is not False), front(always_compiled=True):
        jobs = jobs_for(scenarios, named, replications, level, seed)
        chunks = [planned(job, budget, threads, chunk_size) for job in jobs]
        started = time.perf_counter()
        cells = [
            _empty_cell(*pair, len(named), replications) for pair in zip(scenarios, _truths(scenarios), strict=True)
        ]
        jobs = [job._replace(mirrored=cell.mirrored) for job, cell in zip(jobs, cells, strict=True)]
    record = Record(seed, level, replications, {name: describe(method) for name, method in named.items()}, cells)
    keeper = Keeper(record, checkpoint, number("checkpoint_seconds", checkpoint_seconds))
    if checkpoint is not None:
        with waiting("Checking the checkpoint", progress is not False):
            resume(record, checkpoint, lambda i, count: Kernel(jobs[i], chunks[i])(0, count)[0])
    works = [Work(i, jobs[i], chunks[i], c.done, replications) for i, c in enumerate(cells) if c.done < replications]

    if works:
        keeper.write()  # A path that cannot be written should fail now, and not after an hour.
    total = replications * len(cells)
    with counting(progress, "replicates", total, total - sum(work.stop - work.start for work in works)) as advance:
        if executor is None:
            finished = run_here(works, compile_all(works, budget, threads, chunk_size), budget, threads)
        else:
            finished = run_remote(works, executor)
        compiled = time.perf_counter()
        try:
            for index, start, estimates, status in finished:
                cell, stop = cells[index], start + status.shape[-1]
                cell.estimates[..., start:stop], cell.status[:, start:stop], cell.done = estimates, status, stop
                advance(stop - start)
                keeper.write_if_due()
        finally:
            finished.close()
            if works:
                keeper.write()

    record = dataclasses.replace(record, replications=replications, cells=[cell.first(replications) for cell in cells])
    study = Study(record, scenarios, {"compile": compiled - started, "run": time.perf_counter() - compiled})
    for note in study._warnings():
        doubt(note)
    return study


def _scenarios(given: Any) -> list[Scenario]:
    scenarios = list(given) if np.iterable(given) else [given]
    for entry in scenarios or [given]:
        instance("A scenario", entry, Scenario, "jaxrel.Scenario(model, params, system, plan)")
    return scenarios


def _methods(given: Any) -> dict[str, Method]:
    given = {"mle": MLE()} if given is None else given
    if not isinstance(given, Mapping) or not given or not all(isinstance(name, str) for name in given):
        raise InputError(f"methods must be a dict by name, such as {{'mle': jaxrel.MLE()}}; got {given!r}.")
    return {name: as_method(method) for name, method in given.items()}


def _truths(scenarios: Sequence[Scenario]) -> Iterator[float]:
    """The log odds of each scenario's R."""
    settings = [Setting(scenario.model, scenario.system, ()) for scenario in scenarios]
    placed = share(settings, list(map(system_kind, settings)), lambda _, setting: 10 * setting.reliability_cost)
    for scenario, place in zip(scenarios, placed, strict=True):
        model, vector = scenario.model, np.array([scenario.params[name] for name in scenario.model.names])
        for careful in (False, True):
            found = float(jitted(_truth, True)(model, vector, model._sized(scenario.system, careful, place.ranks)))
            if not math.isnan(found):
                break
        yield found


def _truth(model: Model, vector: Array, system: Question) -> Array:
    return model._log_odds(model._named(vector), system)


def _empty_cell(scenario: Scenario, log_odds: float, methods: int, replications: int) -> Cell:
    if math.isnan(log_odds):
        raise InputError(f"The true R of {scenario!r} is not known. {Status.NO_VALUE.message}")
    mirrored = log_odds > -math.log(_MIRROR_BELOW)
    target = float(host_sigmoid(-log_odds if mirrored else log_odds))
    estimates, status = np.empty((methods, len(FIELDS), replications)), np.empty((methods, replications), np.uint8)
    return Cell(scenario._description(), scenario.labels, target, mirrored, 0, estimates, status)

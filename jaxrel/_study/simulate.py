"""The front of a study."""

import contextlib
import dataclasses
import time
from collections.abc import Generator, Mapping, Sequence
from typing import Any

import numpy as np

from .._data.plan import Plan
from .._errors import InputError, caution, confidence_level, doubt, instance, number, whole
from .._io.tables.table import PathLike
from .._methods.base import ShippedMethod
from .._methods.estimator import FIELDS
from .._methods.likelihood.mle import MLE
from .._methods.own import as_method
from .._numerics.keys import MOST_SEED
from .._runtime.devices import explaining_full_devices
from .._runtime.fingerprints import tracing_once
from .._runtime.identity import tracing_here
from .._runtime.progress import counting, waiting
from .._runtime.settings import config, float64_defaults, for_short_work, on_the_cpu
from .checkpoint import resume
from .checkpoint_writer import CheckpointWriter
from .cluster import Cluster
from .description import describe
from .dispatch import Finished, Work, compile_all, run_here
from .record import Cell, Estimand, Record
from .results import Study
from .scenario import MOST_REPLICATIONS, Scenario
from .sizing import DEFAULT_GB, Limits, check_sample_size, default_threads, is_short, planned, working_budget
from .summary import QUANTITY
from .tasks import estimands_of, tasks_for

_ALWAYS_COMPILED = (
    "A study is compiled even under jax_disable_jit. To step through your family or method, take one of its data sets: "
    "jaxrel.fit(model, scenario.data(0)).estimate(system, method)."
)


def simulate(
    scenario: Scenario | Sequence[Scenario],
    methods: Mapping[str, Any] | None = None,
    replications: int = 1000,
    seed: int = 0,
    *,
    level: float = 0.95,
    parameters: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 30.0,
    executor: Any = None,
    memory_gb: float | None = None,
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
        parameters: Whether each method also estimates the parameters, so that the summary has their rows too.
        checkpoint: A file that is kept up to date, at least `checkpoint_seconds` apart, and on Ctrl-C or SIGTERM. If it
            exists, the study resumes from it, and may ask for more replications. One run at a time can use it.
        executor: A Dask distributed client, to run on a cluster. Each worker then has `memory_gb` for its chunks.
        memory_gb: The budget for the stored results and the chunks under way, beyond JAX and the compiled code.
            By default it is 4, and the chunks on an accelerator may take what that has free.
        chunk_size: The most replicates worked on at once on a device; by default, what suits the cache and the budget.
        threads: Chunks under way at once; by default two for each core.
        progress: Whether to show a progress bar; by default, on a terminal.
    """
    scenarios, named = _scenarios(scenario), _methods(methods)
    replications = whole("replications", replications, most=MOST_REPLICATIONS)
    seed, level = whole("seed", seed, 0, MOST_SEED), confidence_level(level)
    chunk_size = None if chunk_size is None else whole("chunk_size", chunk_size)
    if not isinstance(parameters, bool):
        raise InputError(f"parameters must be True or False; got {parameters!r}.")
    if (parameters or any(each._is_named for each in scenarios)) and any(QUANTITY in each.labels for each in scenarios):
        raise InputError(f"The summary needs the column {QUANTITY!r} for what is estimated. Rename that label.")
    quantities = sum(len(each._quantities(parameters)) for each in scenarios)
    most_gb = DEFAULT_GB if memory_gb is None else number("memory_gb", memory_gb)
    budget, threads = (
        working_budget(most_gb, replications * len(named) * quantities),
        None if threads is None else whole("threads", threads),
    )
    limits = Limits(budget, threads or 1, chunk_size, replications, is_for_the_host=memory_gb is None)
    for each in scenarios:
        if isinstance(each.plan, Plan):
            check_sample_size(each.plan._size, len(each._fitted.names), limits)
    cluster = None if executor is None else Cluster(executor, limits)
    record = Record(seed, level, replications, {name: describe(method) for name, method in named.items()}, [])
    writer = CheckpointWriter(record, checkpoint, number("checkpoint_seconds", checkpoint_seconds))
    if config.jax_disable_jit:
        caution(_ALWAYS_COMPILED)

    with writer, float64_defaults(is_study=True), contextlib.ExitStack() as device, explaining_full_devices():
        device.enter_context(on_the_cpu() if cluster else for_short_work())  # A worker may need this machine's card.

        def start(works: Sequence[Work]) -> Generator[Finished, None, None]:
            return cluster.run(works) if cluster else run_here(works, compile_all(works, limits), limits)

        def rerun(counts: dict[int, int]) -> Generator[Finished, None, None]:
            return start([works[i]._replace(stop=count) for i, count in counts.items()])

        def redraw(counts: dict[int, int]) -> Generator[Finished, None, None]:
            bare = [task._replace(method_tasks=()) for task in tasks]
            return start([works[i]._replace(task=bare[i], stop=count) for i, count in counts.items()])

        started = time.perf_counter()
        with waiting("Preparing the study", progress is not False), tracing_once():
            truths = zip(scenarios, estimands_of(scenarios, parameters), strict=True)
            cells = record.cells = [_empty_cell(*pair, len(named), replications) for pair in truths]
            mirrored = {(i, each.name) for i, cell in enumerate(cells) for each in cell.quantities if each.mirrored}
            tasks = tasks_for(scenarios, named, replications, level, seed, mirrored, parameters)
            for each, cell, task in zip(scenarios, cells, tasks, strict=True):
                each._check_samplers(any(method._traits.redraws for method in named.values()))
                cell.own_code = task.all_fingerprints
                cell.method_labels = task.method_labels
            record.traced_with = tracing_here() if any(cell.own_code for cell in cells) else None
            if not (cluster or is_short(tasks, replications)):
                device.close()
            limits = limits._replace(threads=threads or default_threads()).on_devices()
            works = [Work(i, task, planned(task, limits), 0, replications) for i, task in enumerate(tasks)]
        if checkpoint is not None:
            with waiting("Checking the checkpoint", progress is not False):
                resume(record, checkpoint, rerun, redraw)
        works = [
            work._replace(start=cell.done) for work, cell in zip(works, cells, strict=True) if cell.done < work.stop
        ]
        if works:
            writer.begin()
        total, left = replications * len(cells), sum(work.stop - work.start for work in works)
        with counting(progress, "replicates", total, total - left) as advance, contextlib.closing(start(works)) as run:
            compiled = time.perf_counter()
            for finished in run:
                cells[finished.cell].add(finished.estimates, finished.status, finished.digests)
                advance(finished.status.shape[-1])
                writer.write_if_due()

    record = dataclasses.replace(record, replications=replications, cells=[cell.first(replications) for cell in cells])
    study = Study(record, scenarios, {"compile": compiled - started, "run": time.perf_counter() - compiled}, named)
    for note in [*study._warnings(), *_repeated_data_sets(scenarios, record.cells)]:
        doubt(note)
    return study


def _repeated_data_sets(scenarios: Sequence[Scenario], cells: Sequence[Cell]) -> list[str]:
    """A warning if two scenarios differ only in their functions, and those gave the same data sets."""
    first: dict[tuple[str, str], int] = {}
    for i, cell in enumerate(cells):
        other = first.setdefault((digest, str(cell.description)), i) if (digest := cell.data_digest) else i
        if other != i and scenarios[other].plan is not scenarios[i].plan:
            return [
                f"The functions of scenarios {other} and {i} gave the very same data sets. A function that is defined "
                "in a loop reads the last value of the loop's variable. If that is the cause, make the scenarios with "
                "jaxrel.grid, or bind the value with functools.partial."
            ]
    return []


def _scenarios(given: Any) -> list[Scenario]:
    scenarios = list(given) if np.iterable(given) else [given]
    for entry in scenarios or [given]:
        instance("A scenario", entry, Scenario, "jaxrel.Scenario(model, params, system, plan)")
        if not entry._fitted.names:
            raise InputError(
                "Every parameter is known, so there is nothing to estimate. Move some from known to params."
            )
    return scenarios


def _methods(given: Any) -> dict[str, ShippedMethod]:
    given = {"mle": MLE()} if given is None else given
    if not isinstance(given, Mapping) or not given or not all(isinstance(name, str) for name in given):
        raise InputError(f"methods must be a dict by name, such as {{'mle': jaxrel.MLE()}}; got {given!r}.")
    return {name: as_method(method) for name, method in given.items()}


def _empty_cell(scenario: Scenario, quantities: list[Estimand], methods: int, replications: int) -> Cell:
    axes = methods, len(quantities)
    estimates, status = np.empty((*axes, len(FIELDS), replications)), np.empty((*axes, replications), np.uint8)
    digests = None if isinstance(scenario.plan, Plan) else np.empty(replications, np.uint64)
    return Cell(scenario._description(), scenario.labels, quantities, 0, estimates, status, digests=digests)

"""`compare`: carrying out the jobs, here or through joblib, so that no failure loses another run."""

import os
import platform
import warnings
from collections import abc
from contextlib import closing, suppress
from dataclasses import replace
from importlib.metadata import version
from numbers import Integral
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs

from spaces.bregman.generators import Generator
from spaces.numerics.errors import Error, InputError
from vqep.driver.progress import progress_bar
from vqep.driver.result import Result, Status
from vqep.driver.solving import solve
from vqep.driver.stopping import State
from vqep.model.problem import Problem
from vqep.studies.comparisons.comparison import Comparison, Run
from vqep.studies.comparisons.inputs import methods_from, problems_from
from vqep.studies.comparisons.plan import Job, jobs_from
from vqep.verification.certificate import certify
from vqep.version import __version__

_SHORT = 10  # In tolerances: a longer step does not start within one of a solution.


def compare(
    problems: Any,
    methods: Any,
    starts: Any = None,
    *,
    grid: Any = None,
    n_jobs: int | None = None,
    **options: Any,
) -> Comparison:
    """Run every method on every problem, from every start and at every point of the grid.

    Without a stopping rule, a row's cost is that of the first certified iterate. A run that fails or raises
    keeps its row. Ctrl-C returns the rows that were finished.

    Args:
        problems: one, a list, or a dictionary by label. Each is a `Problem`, a catalog name, a file, or a
            function that builds a problem from parameters in the grid.
        methods: likewise. Each is a name, a `Method`, or a pair such as ("seml", {"restart": False}).
        starts: a point, a list, or a dictionary by label, such as {"Case I": "t^2"}; or any of these for each
            problem, in a dictionary by the problem's label. By default each problem has its own.
        grid: lists of values by name, such as {"p": [1.5, 2, 3]}. A name is a parameter of a problem or a
            method, a keyword of `solve`, "space", or "p" for the exponent of the problem's space. A
            "generator" may be a function of the space. Values in a dictionary are labelled by their keys.
        n_jobs: joblib's number of workers; -1 for all. Its `parallel_config` chooses the backend.
        options: the same names as in the grid, with one value for all runs, such as tol=1e-8. Every
            residual is recorded, untimed, unless there is a `time_limit` or `keep_residuals=False`.
    """
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or not n_jobs):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all, but is {n_jobs!r}.")
    jobs = list(jobs_from(problems_from(problems), methods_from(methods), starts, grid, options))
    runs: dict[int, Run] = {}
    with (
        suppress(KeyboardInterrupt),
        warnings.catch_warnings(),
        progress_bar("runs", len(jobs)) as bar,
        closing(_finished(dict(enumerate(jobs)), n_jobs)) as finished,
    ):
        warnings.filterwarnings("ignore", ".*adjusting the input task iterator")  # joblib's, after Ctrl-C.
        for index, run in finished:
            if run.result is not None and run.result.status is Status.INTERRUPTED:
                break
            runs[index] = run
            bar.update()
    return Comparison(tuple(runs[index] for index in sorted(runs)), len(runs) < len(jobs), _environment())


def _finished(jobs: dict[int, Job], n_jobs: int | None) -> abc.Generator[tuple[int, Run], None, None]:
    """The runs as they finish."""
    if n_jobs is not None and n_jobs > 1 and effective_n_jobs(n_jobs) == 1:
        _warn(f"joblib's backend gives one process here, not the {n_jobs} of n_jobs.")
    try:
        parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    except ValueError:  # This backend returns all results at once.
        parallel = Parallel(n_jobs, batch_size=1)
    yield from _in_parallel(parallel, jobs, first=True)


def _in_parallel(
    parallel: Parallel, jobs: dict[int, Job], first: bool = False
) -> abc.Iterator[tuple[int, Run]]:
    """If a job cannot be sent or kills its worker, halving finds it; the others still run side by side."""
    waiting = dict(jobs)
    try:
        for index, run in parallel(delayed(_numbered)(index, job) for index, job in jobs.items()):
            del waiting[index]
            yield index, run
    except Exception as error:
        if first:
            _warn(f"A worker failed, so the remaining runs are sent again in groups: {error!r:.200}")
        left = list(waiting.items())
        if len(jobs) == 1:
            yield from ((index, _failure(job, error)) for index, job in left)
        else:
            for half in filter(None, (left[: len(left) // 2], left[len(left) // 2 :])):
                yield from _in_parallel(parallel, dict(half))


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=4)


def _numbered(index: int, job: Job) -> tuple[int, Run]:
    if isinstance(job.problem, str):
        return index, Run(job.case, None, None, job.problem)
    try:
        result, residual = _solved(job.problem, job)
    except (Exception, SystemExit) as error:
        return index, _failure(job, error)
    return index, Run(job.case, result, residual, result.message)


def _failure(job: Job, error: BaseException) -> Run:
    return Run(job.case, None, None, f"{type(error).__name__}: {error}")


class _Watch:
    """A callback that finds the first certified iterate off the clock, where not all are being checked."""

    def __init__(self, problem: Problem, options: dict[str, Any]) -> None:
        self.problem, self.callback = problem, options.get("callback")
        self.tol, self.concept = options.get("tol", 1e-6), options.get("concept", "weak")
        self.first: int | None = None

    def __call__(self, state: State) -> None:
        if self.callback is not None:
            self.callback(state)
        # A point is near a solution only if the step from it is short, unless solutions fill a region.
        near = self.first is None and (state.step <= _SHORT * self.tol or self.problem.m > 1)
        if near and certify(self.problem, state.previous, self.tol, concept=self.concept).holds:
            self.first = state.iteration - 1


def _solved(problem: Problem, job: Job) -> tuple[Result, float]:
    """The result, and its error under the certificate that is free to choose the weights."""
    # The time limit runs on the wall clock, so recording would use it up.
    options: dict[str, Any] = {"keep_residuals": job.options.get("time_limit") is None} | job.options
    if job.x0 is not None:
        problem, _ = problem.at(job.x0, "The start")
    if callable(generator := options.get("generator")) and not isinstance(generator, Generator):
        options["generator"] = generator(problem.space)
    if options.get("time_limit") is None:
        with suppress(Error):  # What a problem prepares on first use is not the first method's cost.
            certify(problem, problem.start() if job.x0 is None else job.x0)
    watch = _Watch(problem, options)
    if not (options["keep_residuals"] or job.case.ruled) and options.get("weights") is None:
        options["callback"] = watch
    result = solve(problem, job.x0, job.method or "auto", **options)
    if watch.first is not None:
        result = replace(result, history=replace(result.history, certified=watch.first))
    if options.get("weights") is None or result.status is Status.INTERRUPTED:
        return result, result.certificate.error
    return result, certify(problem, result.x, result.certificate.tol).error


def _environment() -> dict[str, str]:
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} processors"
    libraries = {name: version(name) for name in ("numpy", "scipy")}
    return {"vqep": __version__, "python": platform.python_version(), **libraries, "machine": machine}

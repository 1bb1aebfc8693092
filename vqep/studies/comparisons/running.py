"""`compare`: carrying out the jobs, here or through joblib, so that no failure loses another run."""

from __future__ import annotations

import os
import platform
import warnings
from collections import abc
from contextlib import closing, suppress
from dataclasses import replace
from importlib.metadata import version
from inspect import signature
from math import isfinite
from numbers import Integral
from time import perf_counter
from typing import TYPE_CHECKING, Any

from spaces.bregman.generators import Generator
from spaces.numerics.clock import OutOfTime, as_time_limit, until, with_overtime
from spaces.numerics.errors import Error, InputError
from vqep.driver.progress import progress_bar
from vqep.driver.result import Status
from vqep.driver.solving import solve
from vqep.driver.stopping import State
from vqep.model.problem import Problem
from vqep.studies.comparisons.comparison import Comparison, Run
from vqep.studies.comparisons.grid import Grid, Keywords
from vqep.studies.comparisons.inputs import GivenMethod, GivenProblem, methods_from, problems_from
from vqep.studies.comparisons.plan import Job, error_text, jobs_from
from vqep.studies.comparisons.workers import tidying_after_joblib
from vqep.verification.certificate import certify
from vqep.version import __version__

if TYPE_CHECKING:
    from joblib import Parallel

_DEFAULT_TOL = signature(solve).parameters["tol"].default
_DEFAULT_CONCEPT = signature(solve).parameters["concept"].default

# A step of more than this many tolerances is taken not to start at a certified point. It is a rule of thumb:
# a larger factor spends more certificates, and a smaller one may miss the first iterate that holds.
_SHORT_STEP_FACTOR = 10

_LONGEST_ERROR_TEXT = 200  # In characters. A worker's error can hold a whole traceback.


def compare(
    problems: GivenProblem | abc.Iterable[GivenProblem] | abc.Mapping[Any, GivenProblem],
    methods: GivenMethod | abc.Iterable[object],
    starts: object = None,
    *,
    grid: abc.Mapping[str, object] | None = None,
    n_jobs: int | None = None,
    **options: object,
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
    _check_worker_count(n_jobs)
    problems_by_label = problems_from(problems)
    methods_by_label = methods_from(methods)
    checked_grid = Grid(grid, options, problems_by_label, methods_by_label)
    # All jobs are planned first, so that bad input is refused before any run has taken time.
    jobs = list(jobs_from(problems_by_label, methods_by_label, starts, checked_grid))

    finished: dict[int, Run] = {}
    with (
        suppress(KeyboardInterrupt),
        warnings.catch_warnings(),
        tidying_after_joblib(),
        progress_bar("runs", len(jobs)) as bar,
        closing(_runs_as_they_finish(jobs, n_jobs)) as runs,  # Closing it cancels the jobs that are left.
    ):
        # joblib warns when jobs are left undone, which after Ctrl-C is what the user wants.
        warnings.filterwarnings("ignore", ".*adjusting the input task iterator")
        for index, run in runs:
            # Within `solve`, Ctrl-C becomes a status. It must end the whole comparison all the same.
            if run.result is not None and run.result.status is Status.INTERRUPTED:
                break
            finished[index] = run
            bar.update()
    in_planned_order = tuple(finished[index] for index in sorted(finished))
    return Comparison(in_planned_order, interrupted=len(finished) < len(jobs), environment=_environment())


def _check_worker_count(n_jobs: object) -> None:
    """Raise `InputError` unless this is None or a whole number other than 0."""
    if n_jobs is None:
        return
    is_whole = isinstance(n_jobs, Integral) and not isinstance(n_jobs, bool)
    if not is_whole or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of workers, or -1 for all, but is {n_jobs!r}.")


def _runs_as_they_finish(jobs: list[Job], n_jobs: int | None) -> abc.Generator[tuple[int, Run], None, None]:
    """Yield each job's position in the list and its run, in the order in which the workers finish."""
    from joblib import Parallel, effective_n_jobs

    if n_jobs is not None and n_jobs > 1 and effective_n_jobs(n_jobs) == 1:
        _warn(f"joblib's backend gives one process here, not the {n_jobs} of n_jobs.")
    # Jobs are sent one at a time, so that no finished run waits for the others of a batch.
    try:
        parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    except ValueError:  # This backend can only return all results at once.
        parallel = Parallel(n_jobs, batch_size=1)
    yield from _run_in_parallel(parallel, dict(enumerate(jobs)), is_retry=False)


def _run_in_parallel(
    parallel: Parallel, jobs: dict[int, Job], is_retry: bool
) -> abc.Iterator[tuple[int, Run]]:
    """Yield the position and the run of each job, also if some cannot be sent or kill their worker.

    joblib then gives up all unfinished jobs, and does not say which one is to blame. Bisection finds it:
    they are sent again in two halves, until a job fails alone. The others still run side by side.
    """
    from joblib import delayed

    unfinished = dict(jobs)
    try:
        for index, run in parallel(delayed(_carry_out)(index, job) for index, job in jobs.items()):
            del unfinished[index]
            yield index, run
    except Exception as error:
        if not is_retry:
            reason = repr(error)[:_LONGEST_ERROR_TEXT]
            _warn(f"A worker failed, so the remaining runs are sent again in groups: {reason}")
        remaining = list(unfinished.items())
        if len(jobs) == 1:
            for index, job in remaining:
                yield index, _failed_run(job, error_text(error))
            return
        middle = len(remaining) // 2
        for half in (remaining[:middle], remaining[middle:]):
            if half:
                yield from _run_in_parallel(parallel, dict(half), is_retry=True)


def _warn(message: str) -> None:
    # Seen from `_runs_as_they_finish`, the fourth frame is the user's call of `compare`.
    warnings.warn(message, RuntimeWarning, stacklevel=4)


def _carry_out(index: int, job: Job) -> tuple[int, Run]:
    """What a worker does: it returns the job's run, with the index, since runs come back in any order."""
    if isinstance(job.problem, str):
        return index, _failed_run(job, message=job.problem)
    try:
        return index, _run_of(job, job.problem)
    except (Exception, SystemExit) as error:  # Not even a user's `sys.exit` may lose the other runs.
        return index, _failed_run(job, error_text(error))


def _failed_run(job: Job, message: str) -> Run:
    return Run(job.case, result=None, residual=None, message=message)


def _run_of(job: Job, problem: Problem) -> Run:
    """Solve the job's problem, noting the first certified iterate, at which the run's cost is read."""
    if job.x0 is not None:
        problem, _ = problem.at(job.x0, "The start")  # A problem of open dimension takes that of the start.
    options = _options_for(job, problem)
    if options.get("time_limit") is None:
        _warm_up(problem, job)

    has_fixed_weights = options.get("weights") is not None
    finder = _FirstCertified(problem, options)
    # Recorded residuals show the first certified iterate by themselves, and under a stopping rule the cost
    # is that of the whole run. With fixed weights, the finder's certificate would not be that of the run.
    if not (options["keep_residuals"] or job.case.ruled or has_fixed_weights):
        options["callback"] = finder
    method = "auto" if job.method is None else job.method
    began = perf_counter()
    result = solve(problem, job.x0, method, **options)
    seconds = as_time_limit(options.get("time_limit"))
    if finder.iteration is not None:
        history = replace(result.history, certified=finder.iteration)
        result = replace(result, history=history)

    certificate = result.certificate
    if has_fixed_weights and result.status is not Status.INTERRUPTED:
        # So that all rows compare, each residual is that of the certificate which may choose the weights.
        # If that cannot be had in the time left, it is that of the run.
        with suppress(OutOfTime), until(with_overtime(began + seconds, seconds)):
            with_free_weights = certify(problem, result.x, certificate.tol)
            if isfinite(with_free_weights.error):
                certificate = with_free_weights
    return Run(job.case, result, certificate.error, result.message)


def _options_for(job: Job, problem: Problem) -> Keywords:
    """The keywords with which to call `solve`, as a new dictionary."""
    # Residuals are recorded by default. But a time limit runs on the wall clock, which that would use up.
    options: Keywords = {"keep_residuals": job.options.get("time_limit") is None}
    options.update(job.options)
    # A generator may be given as a function of the space, since the space can vary from run to run.
    generator = options.get("generator")
    if callable(generator) and not isinstance(generator, Generator):
        options["generator"] = generator(problem.space)
    return options


def _warm_up(problem: Problem, job: Job) -> None:
    """Check the start once, so that what a problem prepares on first use is not the first method's cost."""
    with suppress(Error):  # If the fault matters, the run itself will report it.
        start = job.x0
        if start is None:
            start = problem.start()
        certify(problem, start)


class _FirstCertified:
    """A callback that finds the first certified iterate of a run that does not check them all.

    The time of a callback is not counted, so these certificates add nothing to the method's cost.

    Attributes:
        problem, tol, concept: what the run is to certify.
        user_callback: the callback whose place this one takes, and which it calls first; or None.
        iteration: the first k at which x_k was found to hold; None until then.
    """

    def __init__(self, problem: Problem, options: Keywords) -> None:
        self.problem = problem
        self.tol = options.get("tol", _DEFAULT_TOL)
        self.concept = options.get("concept", _DEFAULT_CONCEPT)
        self.user_callback = options.get("callback")
        self.iteration: int | None = None

    def __call__(self, state: State) -> None:
        if self.user_callback is not None:
            self.user_callback(state)
        if self.iteration is not None:
            return
        # The step from a point near a solution is short, so it is the previous iterate that is judged.
        # With several criteria, solutions can fill a region, which a method enters without slowing down.
        is_worth_checking = state.step <= _SHORT_STEP_FACTOR * self.tol or self.problem.m > 1
        if is_worth_checking and certify(self.problem, state.previous, self.tol, concept=self.concept).holds:
            self.iteration = state.iteration - 1


def _environment() -> dict[str, str]:
    """The versions and the machine, which a paper reports beside its times."""
    return {
        "vqep": __version__,
        "python": platform.python_version(),
        "numpy": version("numpy"),
        "scipy": version("scipy"),
        "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} processors",
    }

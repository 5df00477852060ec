"""A workspace that is locked and loaded for running days. Flows pass paths; their tasks pass this."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date
from pathlib import Path

from ..models.arrays import Floats
from ..models.city.events import Event, request_factors
from ..models.city.network import City
from ..models.day import DaySteps
from ..models.errors import InputError
from ..models.evaluation.baselines import Baselines
from ..models.experiment.rollout import rolled_out
from ..models.learning.policies.registry import make_policy
from ..models.learning.screening.partial_logs import expected_requests
from ..reporting.tracking import Tracker
from ..storage.workspace.events import located
from ..storage.workspace.folder import Home, Workspace, city_fingerprint, network_fingerprint, open_workspace
from ..storage.workspace.journal import read_record
from ..storage.workspace.published import plan_folder, recover
from ..storage.workspace.settings import Pay
from ..storage.workspace.shadow import as_it_runs
from ..storage.workspace.upgrade import opened_for_change
from .learner import Learner


class Job:
    """What the tasks of one workspace share.

    Args:
        workspace: The workspace, whose lock the caller holds.
        city: Its city, with the usual fleet.
        learner: Its policy, with cached evidence.
        baselines: In a replay, the baselines against which each plan is measured.
        kept_days: In a replay, the only days whose plans are written out in full.
        expected: The prior's spread of requests over slots and zones, used to detect a partial log.

    Attributes:
        steps: The day's steps, bound to the workspace's settings.
        network: The fingerprint of the city's arcs.
        seconds: The time that each of the current day's steps took.
    """

    def __init__(
        self,
        workspace: Workspace,
        city: City,
        learner: Learner,
        baselines: Baselines | None = None,
        kept_days: set[date] | None = None,
        expected: Floats | None = None,
    ) -> None:
        self.workspace, self.city, self.learner, self.baselines = workspace, city, learner, baselines
        settings = self.settings = workspace.settings
        self.steps = DaySteps(
            learner.policy,
            settings.dispatch,
            settings.seed,
            settings.prices,
            settings.learning,
            settings.commission,
            workspace.pay is Pay.FAIR,
            settings.min_pay,
            settings.guarantee,
        )
        self.network = network_fingerprint(city)
        self.tracker = Tracker(workspace)
        self.seconds: dict[str, float] = {}
        self.expected, self._kept_days = expected, kept_days

    def keeps_plan(self, day: date) -> bool:
        return self._kept_days is None or day in self._kept_days

    def is_published(self, day: date) -> bool:
        """Return whether the day needs no new plan. A plan's folder without a record raises `InputError`."""
        folder = plan_folder(self.workspace, day)
        if record := read_record(self.workspace, day):
            # A plan that was not kept can be measured only by making it again.
            return folder.is_dir() if self.keeps_plan(day) else record.measured
        if folder.exists():
            raise InputError(f"{folder} exists, but this workspace has no record of it. --force replaces it.")
        return False

    def event_factors(self, day: date, events: Sequence[Event], zone_map: Mapping[str, str]) -> Floats | None:
        """Return the events' factor on each state's requests, shape (states,), or None if none applies."""
        known = located(events, self.city.zones, zone_map)
        return request_factors(self.city, day, known) if known else None

    @contextmanager
    def timed(self, step: str) -> Iterator[None]:
        """Record how long the block takes, under the name of the step."""
        started = time.perf_counter()
        yield
        self.seconds[step] = time.perf_counter() - started


_running: ContextVar[Job | None] = ContextVar("running job", default=None)


@contextmanager
def open_job(path: Path | str) -> Iterator[Job]:
    """Yield the workspace's job. A subflow gets its caller's job; otherwise the workspace is locked here."""
    job = _running.get()
    if job and job.workspace.folder == Path(path).resolve():
        yield job
        return
    workspace = open_workspace(path)
    with opened_for_change(workspace):
        if (workspace := as_it_runs(workspace)).role.shadow:
            recover(workspace)
        settings, city = workspace.settings, workspace.read_city()
        settings.coverage.check(city)
        rolled_out(city, settings.rollout, settings.experiment)  # This raises if they do not fit the city.
        prior = Home(workspace.home).read_prior(city)
        Home(workspace.home).keep_prior_city(city)
        policy = make_policy(
            settings.policy, city, limits=settings.prices, prior=prior, settings=settings.learning
        )
        learner = Learner(workspace, policy, city_fingerprint(city, prior))
        with running(Job(workspace, city, learner, expected=expected_requests(city, prior))) as job:
            yield job


@contextmanager
def running(job: Job) -> Iterator[Job]:
    """Share the job with subflows, then save its checkpoints and finish its tracking. It must be locked."""
    token = _running.set(job)
    try:
        yield job
    finally:
        _running.reset(token)
    job.learner.save()
    job.tracker.finish()

"""A policy with cached evidence, so that a day's update processes only the new responses."""

from datetime import date

from .. import __version__
from ..models.arrays import LARGE
from ..models.learning.history import Evidence
from ..models.learning.policies.base import Policy
from ..models.learning.posterior import Posterior
from ..models.learning.scoring import calibration, score_forecast
from ..models.learning.trust import with_comparable_prices
from ..storage.workspace.checkpoints import load_checkpoint, save_checkpoint
from ..storage.workspace.documents import digest
from ..storage.workspace.folder import Workspace
from ..storage.workspace.ledger import Days, history_fingerprints, load_responses
from .memory import give_back_memory

_EVIDENCE_LAYOUT = 5  # raise it when a policy's evidence changes, so that no older checkpoint is read
_REMEMBERED = 2  # today's evidence, and yesterday's, in case its last day is corrected

Scores = tuple[dict[str, float], dict[str, list[float]]]  # a forecast's errors, and its calibration


class Learner:
    """Computes posteriors for a workspace. Its caches save time and never change a result.

    Args:
        workspace: The workspace that holds the responses and the checkpoints.
        policy: The policy that learns.
        inputs: A fingerprint of the city and the prior.
    """

    def __init__(self, workspace: Workspace, policy: Policy, inputs: str) -> None:
        self.policy, self._workspace = policy, workspace
        self._basis = digest(__version__, _EVIDENCE_LAYOUT, workspace.params, inputs)
        self._evidence: dict[str, Evidence] = {}
        self._posteriors: dict[tuple[date, str], Posterior] = {}  # only the latest, since each is large
        self._scores: dict[str, Scores] = {}

    def posterior(self, day: date, history: Days) -> Posterior:
        """Return the posterior for the day, given the earlier days in `history`."""
        keys = [f"{self._basis}-{fingerprint}" for fingerprint in history_fingerprints(history)]
        if (day, keys[-1]) not in self._posteriors:
            self._posteriors = {}
            self._posteriors[day, keys[-1]] = self.policy.update(self._fold(history, keys), day)
        return self._posteriors[day, keys[-1]]

    def scores(self, day: date, history: Days, content: str) -> Scores:
        """Score the day's forecast against its responses, whose fingerprint is `content`."""
        if (key := digest(day, history, content)) not in self._scores:
            random = self._workspace.settings.learning.had_random_prices(day)
            forecast, responses = self.posterior(day, history), load_responses(self._workspace, content)
            responses = with_comparable_prices(self.policy.city, responses, random)
            bins = {name: column.tolist() for name, column in calibration(forecast, responses).items()}
            self._scores[key] = score_forecast(forecast, responses), bins
        return self._scores[key]

    def free_memory(self) -> None:
        """Move large evidence to disk, because the solvers need the memory."""
        if any(array.size >= LARGE for evidence in self._evidence.values() for array in evidence.values()):
            self.save()
            self._evidence = {}
            give_back_memory(self.policy.city.arc_count)

    def save(self) -> None:
        """Leave checkpoints for the next process."""
        for key, evidence in self._evidence.items():
            if evidence:
                save_checkpoint(self._workspace, key, evidence)

    def _fold(self, history: Days, keys: list[str]) -> Evidence:
        known, evidence = self._latest(keys)
        for (day, content), key in zip(history[known:], keys[known + 1 :], strict=True):
            self._evidence = dict([*self._evidence.items()][1 - _REMEMBERED :])  # to make room first
            evidence = self.policy.remember(evidence, day, load_responses(self._workspace, content))
            self._hold(key, evidence)
        return evidence

    def _hold(self, key: str, evidence: Evidence) -> None:
        self._evidence = dict([*(self._evidence | {key: evidence}).items()][-_REMEMBERED:])

    def _latest(self, keys: list[str]) -> tuple[int, Evidence]:
        """Return the length of the longest prefix of the history with cached evidence, and that evidence."""
        for known in reversed(range(1, len(keys))):
            evidence = self._evidence.get(keys[known])
            if evidence is None:
                evidence = load_checkpoint(self._workspace, keys[known])
            if evidence is not None:
                self._hold(keys[known], evidence)
                return known, evidence
        return 0, self.policy.blank()

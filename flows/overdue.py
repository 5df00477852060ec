"""Keeping scheduled runs in date order when several are overdue and start together."""

from datetime import datetime

from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.context import FlowRunContext


def earlier_unfinished_runs() -> list[datetime]:
    """Return when the unfinished runs that should have preceded the current one were due, in order.

    These are the runs of the same deployment, with the same parameters, that were scheduled for an earlier
    time. A run that belongs to no deployment has none.
    """
    context = FlowRunContext.get()
    if not context or not (ours := context.flow_run) or not ours.deployment_id:
        return []
    wanted = {
        "deployment_id": {"any_": [ours.deployment_id]},
        "state": {"type": {"any_": ["SCHEDULED", "PENDING", "RUNNING"]}},
        "expected_start_time": {"before_": ours.expected_start_time},
    }
    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(wanted))
    return sorted(
        run.expected_start_time
        for run in runs
        if run.id != ours.id and run.expected_start_time and _given(run.parameters) == _given(ours.parameters)
    )


def _given(parameters: dict[str, object]) -> dict[str, object]:
    """Leave out the defaults, which Prefect adds to a run's parameters when it starts."""
    return {name: value for name, value in parameters.items() if value}

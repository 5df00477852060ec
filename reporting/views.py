"""The saved views with which MLflow's UI opens an experiment.

Without one, MLflow's table shows no metrics and its charts begin with the least important ones.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..storage.replays import is_replay, open_replay
from ..storage.studies import is_study

VIEW_KEY = "fairfare"
VIEW_TAG = f"mlflow.sharedViewState.{VIEW_KEY}"

_DAILY = ("revenue", "rides", "regret", "unfairness", "unfairness_own_fares")
# These get a column but no chart, since they are constant from day to day.
_BASELINES = ("meter_revenue", "revenue_bound")
# The baselines that share a chart with each of a backtest's metrics.
_AGAINST_TODAY = {"revenue": ("current_fares_revenue",), "rides": ("current_fares_rides",)}
_TRIALS = ("expected_revenue", "cumulative_regret", "regret", "rides")
# MLflow charts only the rows that its table shows, and a saved view cannot expand nested runs. Groups show
# the trials instead, each as its mean over the seeds.
_BY_POLICY = {
    "groupBy": {
        "aggregateFunction": "average",
        "groupByKeys": [{"mode": "tag", "groupByData": tag} for tag in ("variant", "policy")],
    },
    "runsHiddenMode": "SHOW_ALL",
}


def saved_view(folder: Path) -> str:
    """Return the value of `VIEW_TAG` for the workspace, replay or study in `folder`."""
    if is_study(folder):
        view = _view(_TRIALS, ("unfairness", "unfairness_own_fares", *_BASELINES)) | _BY_POLICY
    elif is_replay(folder) and open_replay(folder).is_recorded:
        view = _view(_DAILY, ("best_multiple_revenue",), _AGAINST_TODAY)
    else:
        view = _view(_DAILY, _BASELINES)
    return json.dumps(view)


def _view(
    charted: Sequence[str], listed: Sequence[str], overlays: Mapping[str, Sequence[str]] | None = None
) -> dict[str, Any]:
    """Describe a view with a chart of each of the `charted` metrics, and a column for all that are named.

    Args:
        charted: The metrics that get a chart.
        listed: Further metrics for the table.
        overlays: For some of the charted metrics, others to draw in the same chart. These charts come first.
    """
    overlays = overlays or {}
    columns = [one for name in (*charted, *listed) for one in (name, *overlays.get(name, ()))]
    return {
        "selectedColumns": [f"metrics.`{name}`" for name in columns],
        "chartsSearchFilter": f"^({'|'.join(charted)})$",
        "compareRunCharts": [_line_chart(name, others) for name, others in overlays.items()],
        # Two charts to a row, not three, so that their titles can be read on a laptop.
        "compareRunSections": [
            {"uuid": VIEW_KEY, "name": "Model metrics", "display": True, "columns": 2, "cardHeight": 270}
            # MLflow adds its own charts after ours only in a section that is marked as reordered.
            | ({"isReordered": True, "cardHeight": 340} if overlays else {})
        ],
    }


def _line_chart(metric: str, others: Sequence[str]) -> dict[str, Any]:
    return {
        "uuid": f"{VIEW_KEY}-{metric}",
        "type": "LINE",
        "metricSectionId": VIEW_KEY,
        "metricKey": metric,
        "selectedMetricKeys": [metric, *others],
        "xAxisKey": "step",
        "xAxisScaleType": "linear",
        "scaleType": "linear",
        "lineSmoothness": 0,
        "runsCountToCompare": 10,
    }

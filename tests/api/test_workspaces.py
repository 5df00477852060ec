import json

import pandas as pd
import pytest

import fairfare as ff
from fairfare.tests.sample_workspace import curves, march, new_workspace, respond


@pytest.mark.parametrize(
    ("dispatch", "table", "kind"), [("routes", "moves", "csv"), ("first-come", "repositioning", "parquet")]
)
def test_frames_agree_with_mlflow_and_the_files(prefect_api, tmp_path, cli, dispatch, table, kind):
    workspace = new_workspace(tmp_path, dispatch=dispatch, plans={"tables": kind})
    assert list(ff.load_metrics(workspace.folder).columns) == ["date", "policy"]
    with pytest.raises(ff.InputError, match="no published plan"):
        ff.load_plan(workspace.folder)
    respond(workspace, 1)
    assert cli("backfill", workspace.folder, "--from", march(1), "--to", march(2)).code == 0

    metrics = ff.load_metrics(str(workspace.folder))
    assert list(metrics.date.dt.date) == [march(1), march(2)]
    figures = metrics.drop(columns=["date", "policy"]).set_axis([1, 2])
    assert {name: list(one.dropna().items()) for name, one in figures.items()} == curves(workspace.folder)
    assert list(metrics.revenue.isna()) == [False, True]

    travel = workspace.folder / "city" / "travel.csv"  # a past plan is still read with its own costs
    travel.write_text(travel.read_text().replace("0.9", "2.5"))
    for day, number in [(None, 2), ("2026-03-01", 1), (metrics.date[0], 1)]:
        plan, folder = ff.load_plan(workspace.folder, day), workspace.folder / "plans" / str(march(number))
        assert plan.summary == json.loads((folder / "summary.json").read_text())
        assert ff.audit(workspace.folder, folder).summary == plan.summary
        for name in ("prices", table):
            stored = getattr(pd, f"read_{kind}")(folder / f"{name}.{kind}")
            pd.testing.assert_frame_equal(
                getattr(plan, name), stored, check_dtype=False, check_categorical=False
            )
    with pytest.raises(ff.InputError, match="those of 2026-03-01 to 2026-03-02"):
        ff.load_plan(workspace.folder, march(9))
    with pytest.raises(ff.InputError, match="give a date"):
        ff.load_plan(workspace.folder, "1/3/2026")

import pytest

from fairfare.storage.workspace.folder import create_workspace
from fairfare.tests.sample_workspace import HEADER, march, respond, write_town


@pytest.fixture(scope="session")
def live(tmp_path_factory, prefect_api):
    """Plans for 1, 2 and 5 March. The responses of the 3rd never came, and those of the 4th were refused."""
    from fairfare.flows.daily import daily

    parent = tmp_path_factory.mktemp("live")
    changes = {"policy": "thompson", "commission": 0.2, "name": "<i>town</i> {{ 7 * 7 }}"}
    workspace = create_workspace(parent / "town", write_town(parent / "city"), changes)
    respond(workspace, 1, 2)
    (workspace.inbox / f"{march(4)}.csv").write_text(HEADER + "<u>nowhere</u>,a,0,5,1\n")
    for day in (1, 2, 5):
        daily(str(workspace.folder), march(day))
    return workspace

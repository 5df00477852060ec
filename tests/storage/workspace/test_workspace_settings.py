import numpy as np
import pytest

from fairfare.models.errors import InputError
from fairfare.storage.workspace.documents import load_arrays, save_arrays
from fairfare.storage.workspace.folder import open_workspace
from fairfare.storage.workspace.what_if import backfill_target
from fairfare.tests.sample_workspace import march, new_workspace, rows_of, write_town


def test_settings_read_back_as_they_were_given(tmp_path):
    learning = {"holidays": [march(8)], "half_life_days": float("inf")}
    made = new_workspace(tmp_path, 'Zürich "east"', seed=7, prices={"step": 0.05}, learning=learning)
    settings = open_workspace(made.folder).settings
    assert (settings.name, settings.seed, settings.prices.step) == ('Zürich "east"', 7, 0.05)
    assert (settings.learning.holidays, settings.learning.half_life_days) == ((march(8),), float("inf"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 3", "format = 4\nnovelty = 1", "format 4.*Upgrade fairfare"),
        ("format = 3", 'format = "one"', "format is 'one'"),
        ("[ingest]", '[ingest]\ncolumns = { bid = "price" }', "bid is not one of our columns"),
        ("[ingest]", '[ingest]\ncolumns = { price = "" }', "price is always needed"),
        ("[ingest]", '[ingest]\ncolumns = { price = "x", fare = "X" }', "only one column"),
        ("[ingest]", '[ingest]\nyes = [2]\nno = ["2"]', "both have '2'"),
        ("[ingest]", '[ingest]\nyes = "won"', "ingest.yes is 'won', but it should be a list"),
        ("seed = 0", "sead = 0", "sead is not a setting"),
        ("floor_base", "flor_base", "prices.flor_base is not a setting"),
        ("exploration", "explorations", "learning.explorations is not a setting"),
        ("seed = 0\ncommission = 0.0", "seed = -1\ncommission = 20", "seed is -1.*commission is 20"),
        ("floor_base = 0.0", "floor_base = -1.0", "floor_base is -1"),
        ("seed = 0", "seed = = 0", "not valid TOML"),
    ],
)
def test_bad_settings_name_the_file_and_the_key(tmp_path, old, new, message):
    toml = new_workspace(tmp_path).folder / "workspace.toml"
    toml.write_text(toml.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"workspace\.toml.*{message}"):
        open_workspace(toml.parent)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"policy": "oracle"}, "true demand"),
        ({"policy": "greedy"}, "no policy named"),
        ({"prices": {"floor_base": 9, "cap_base": 5}}, "allow no price"),
    ],
)
def test_what_could_never_run_leaves_no_workspace(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        new_workspace(tmp_path, **changes)
    assert [path.name for path in tmp_path.iterdir()] == ["city"]


def test_a_workspace_is_never_overwritten(tmp_path):
    new_workspace(tmp_path, seed=3)
    with pytest.raises(InputError, match="already exists"):
        new_workspace(tmp_path)
    assert open_workspace(tmp_path / "town").settings.seed == 3


def test_init_in_the_current_folder(tmp_path, cli, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    flags = ("--seed", 2, "--price-step", 0.05, "--prior", write_town(tmp_path / "city") / "demand.csv")
    assert cli("init", ".", "--city", "../city", *flags).code == 0
    settings = open_workspace(".").settings
    assert (settings.name, settings.seed, settings.prices.step) == ("here", 2, 0.05)
    assert rows_of(tmp_path / "here" / "prior.csv")[0]["rate"] in ("3", "3.0")
    assert "none yet" in cli("status", ".").out


def test_arrays_are_stored_bit_for_bit_and_damage_is_noticed(tmp_path):
    arrays = {
        "matrix": np.random.default_rng(0).random((30, 20)),
        "count": np.array(3),
        "none": np.empty((0, 2), np.int32),
        "odd": np.array([np.nan, -0.0, np.inf], np.float32),
        "flags": np.array([True, False]),
    }
    path = tmp_path / "arrays.parquet"
    save_arrays(path, arrays)
    for name, array in load_arrays(path).items():
        assert (array.dtype, array.shape) == (arrays[name].dtype, arrays[name].shape)
        assert array.tobytes() == arrays.pop(name).tobytes()
    assert not arrays
    data = bytearray(path.read_bytes())
    data[1000] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        load_arrays(path)


def test_a_what_if_by_arc_drops_the_limit_on_the_mean_multiple(tmp_path):
    demand = write_town(tmp_path / "city") / "demand.csv"
    header, *rows = demand.read_text().splitlines()
    demand.write_text("\n".join([f"{header},fare", *(f"{row},5" for row in rows)]))
    limits = {"pricing": "surge", "cap_multiple": 2, "max_mean_multiple": 1.1}
    source = new_workspace(tmp_path, dispatch="first-come", prices=limits)
    for pricing, limit in (("arc", None), ("surge", 1.1)):
        changes = {"prices": {"pricing": pricing}}
        what_if = backfill_target(source, march(2), march(2), tmp_path / pricing, None, changes)
        assert (what_if.settings.prices.max_mean_multiple, what_if.settings.prices.cap_multiple) == (limit, 2)

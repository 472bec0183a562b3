"""Where an update's priors and readings come from, what is refused, and what it prints."""

from __future__ import annotations

import csv
import json
import math
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import optplan
from formulations.models.wiener import Wiener

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "instances"
RATE = {"prior": "gamma", "shape": 11.19, "rate": 0.0645}


@pytest.fixture
def instance(field):
    stressed = {"shape": 0.63, "rate": RATE}
    return field([15, 25], [0.0523, 0.0874], stressed, kind="gamma", threshold=0.2)


def faults(instance, **options):
    with pytest.raises(optplan.InputError) as caught:
        optplan.update(instance, **options)
    return str(caught.value)


def test_every_way_of_giving_readings_agrees(instance, tmp_path):
    path = tmp_path / "field.csv"
    path.write_text("Time (h);Reading\n25;0,0874\n15;0,0523\n")
    inline = optplan.update(instance).units
    bare = {key: value for key, value in instance.items() if key != "update"}
    table = {"file": str(path), "initial": 0}
    assert optplan.update(bare | {"update": table}).units == inline
    assert optplan.update(bare | {"data": table}).units == inline
    given = optplan.update(bare | {"data": table | {"file": "absent.csv"}}, data=path)
    assert given.units == inline
    assert given.data["notes"] == ["Found no unit column, so all readings are of one unit"]


def test_units_are_updated_apart_each_at_its_own_condition(instance):
    alone = optplan.update(instance).units[0]
    readings = instance["update"]["readings"]
    hot = [row | {"unit": "hot", "load": 0.5, "time": row["time"] / math.e} for row in readings]
    instance["update"]["readings"] = [*hot, *readings]
    cool, warm = optplan.update(instance).units
    assert cool == alone
    assert (warm["name"], warm["levels"]) == ("hot", {"load": 0.5})
    medians = [unit["updates"][-1]["remaining_life"]["median"] for unit in (cool, warm)]
    assert medians[0] / medians[1] == pytest.approx(math.e)


@pytest.mark.slow
def test_a_prior_on_a_slope_counts_only_away_from_use(instance):
    instance["model"]["shape"]["load"] = {"prior": "normal", "mean": 2, "sd": 0.4}
    assert optplan.update(instance).units[0]["method"] == "conjugate"
    (unit,) = optplan.update(instance, overrides={"update.levels": {"load": 0.5}}).units
    expected = 0.63 * np.exp(1 + 0.2 * np.array([-1.96, 1.96]))
    assert unit["prior"]["posterior"]["shape"]["interval"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_priors_from_a_fit_do_not_depend_on_the_time_unit(tmp_path):
    """In hours the fitted shape and time power are strongly correlated, and must stay so."""
    example = EXAMPLES / "resistor-fit-update.toml"
    with (EXAMPLES / "resistor-two-stress.csv").open() as file:
        header, *rows = csv.reader(file)
    with (tmp_path / "pilot.csv").open("w", newline="") as file:
        csv.writer(file).writerows([header, *([*r[:3], float(r[3]) / 1000, r[4]] for r in rows)])
    document = tomllib.loads(example.read_text())
    document["data"]["file"] = str(tmp_path / "pilot.csv")
    for reading in document["update"]["readings"]:
        reading["time"] /= 1000
    hours, thousands = (optplan.update(source).units[0] for source in (example, document))
    for pick in (lambda unit: unit["prior"], lambda unit: unit["updates"][-1]):
        ends = [np.array(pick(unit)["remaining_life"]["interval"]) for unit in (hours, thousands)]
        assert ends[0] == pytest.approx(1000 * ends[1], rel=0.04)
    assert hours["prior"]["posterior"]["time_power"]["mean"] == pytest.approx(0.9174, abs=0.002)


@pytest.mark.parametrize("needless", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_fit_gives_the_drift_its_standard_error(tmp_path, needless):
    """With 20 units at use read until 100, the drift's error is diffusion / sqrt(2000)."""
    times, random = np.arange(10.0, 101, 10), np.random.default_rng(5)
    lines = ["unit,load,time,value"]
    for load in (0, 1):
        values = {"drift": 0.01 * 3**load, "diffusion": 0.02, "time_power": 1.0}
        for k, path in enumerate(Wiener().draw(random, values, 20, times)):
            lines += [f"u{load}-{k},{load},{t},{y}" for t, y in zip(times, path, strict=True)]
    (tmp_path / "pilot.csv").write_text("\n".join(lines))
    document = {
        "stress": {"load": {"relation": "linear", "use": 0, "max": 1}},
        "model": {"kind": "wiener", "threshold": 2, "diffusion": 0.02},
        "data": {"file": str(tmp_path / "pilot.csv"), "initial": 0},
    }
    document["model"]["drift"] = {"at_use": "fit", "load": "fit"}
    assert "must not count twice" in faults(document)
    document["update"] = {"readings": [{"time": 50, "value": 0.6}]}
    result = optplan.update(document)
    prior = result.units[0]["prior"]["posterior"]["drift"]
    assert prior["sd"] == pytest.approx(0.02 / math.sqrt(2000), rel=0.01)
    assert prior["mean"] == pytest.approx(result.model["drift"]["at_use"], rel=0.003)
    if needless:  # noise terms that are truly 0 must not blow the prior up
        extra = {"model.unit_variation": "fit", "model.measurement_error": "fit"}
        wider = optplan.update(document, overrides=extra).units[0]["prior"]["posterior"]["drift"]
        assert prior["sd"] * 0.9 < wider["sd"] < 0.003


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"update.readings[2].value": 0.04}, "never goes back, but 1 reading of 2 does: item 2"),
        ({"update.readings[2].time": 15}, "update.readings[2]: unit '1' already has a reading"),
        ({"update.readings[1].time": -1}, "update.readings[1].time: -1 is out of range"),
        ({"update.readings[1].lod": 1}, "update.readings[1].lod: this key is unknown. Use 'load'"),
        ({"update.readings[1].unit": True}, "true cannot name a unit"),
        ({"update.readings": []}, "there are no field readings"),
        ({"update.initial": None}, "give the initial value in update.initial"),
        ({"update.levels": {"lod": 1}}, "update.levels.lod"),
        ({"update.file": "field.csv"}, "both a file and readings"),
        ({"update.file": "absent.csv", "update.readings": None}, "absent.csv"),
        ({"model.rate.at_use": [100, 200]}, "model.rate.at_use: a list of values is no prior"),
    ],
)
def test_bad_input(instance, overrides, message):
    assert message in faults(instance, overrides=overrides)


def test_bad_options_and_too_many_readings(instance, tmp_path):
    assert "--seed" in faults(instance, seed=-1)
    path = tmp_path / "field.csv"
    path.write_text("time,value\n" + "".join(f"{t},{t}\n" for t in range(5002)))
    assert "limit of 5,000" in faults(instance, data=path)
    assert "already an input" in faults(instance, data=path, report=path)


@pytest.mark.parametrize(
    ("name", "reason"),
    [("adhesive-bond", "no degradation readings"), ("insulation-compromise", "is destroyed")],
)
def test_models_without_an_update_say_why(name, reason):
    assert reason in faults(EXAMPLES / f"{name}.toml")


def test_the_command_prints_strict_json_and_writes_a_report(tmp_path):
    command = [sys.executable, "-m", "optplan", "update", str(EXAMPLES / "led-update.toml")]
    options = ["--json", "--report", str(tmp_path / "lamps.html")]
    done = subprocess.run([*command, *options], cwd=ROOT, capture_output=True, check=True)
    found = json.loads(done.stdout, parse_constant=pytest.fail)
    assert done.stderr == b""
    assert " ".join(found) == "format time_unit confidence model data units warnings"
    unit = found["units"][0]
    assert " ".join(unit) == "name levels method prior updates reliability mcmc"
    keys = "time degradation posterior remaining_life failed_probability effective_draws"
    assert " ".join(unit["prior"]) == " ".join(unit["updates"][0]) == keys
    curve, median = unit["reliability"], unit["updates"][-1]["remaining_life"]["median"]
    assert np.interp(median, curve["times"], curve["probabilities"]) == pytest.approx(0.5, abs=0.01)
    assert (tmp_path / "lamps.html").read_text(encoding="utf-8").count("<img ") == 3

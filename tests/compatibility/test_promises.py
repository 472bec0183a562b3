"""What a release has promised. Add to the files here; never change or remove what they hold."""

import json

import pytest

import optplan
from tests.compatibility.surface import SAVED, surface


def test_the_public_surface_is_kept_and_grows_only_on_purpose():
    promised, found = json.loads((SAVED.parent / "surface.json").read_text()), surface()
    for part, entries in promised.items():
        for name, items in entries.items():
            assert [item for item in found[part][name] if item in items] == items, (part, name)
    assert found == promised, "python -m tests.compatibility.surface > surface.json"


@pytest.mark.parametrize("path", sorted(SAVED.glob("result-*.json")), ids=lambda path: path.stem)
def test_a_saved_instance_and_result_open_and_agree(path):
    saved, (instance,) = (
        json.loads(path.read_text()),
        SAVED.glob(path.stem.replace("result", "instance") + ".*"),
    )
    again = optplan.evaluate(instance, plan=path)
    assert (again.status, again.plan) == ("feasible", saved["plan"])
    for key in ("objective", "estimate", "log_variance", "cost"):
        assert again[key] == pytest.approx(saved[key], rel=1e-5)


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("certificate-*.json")), ids=lambda path: path.stem
)
def test_a_saved_certificate_verifies(path):
    verdict = optplan.verify(path)
    assert verdict.valid, verdict.reason


def test_saved_claims_open():
    result = optplan.audit(SAVED / "claims.toml")
    assert [check["verdict"] == "refuted" for check in result["checks"]] == [False, True, False]

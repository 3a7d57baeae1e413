import json

import pytest
import yaml
from jsonschema import Draft202012Validator

from barymesh.job.json_schema import schema_text
from tests.known import ROOT, ROUNDS, case

PUBLISHED = json.loads((ROOT / "docs/job.schema.json").read_text())


def job(name):
    return yaml.safe_load((case(name) / "job.yaml").read_text())


def test_the_published_schema_is_current():
    assert json.loads(schema_text()) == PUBLISHED, "run: barymesh schema > docs/job.schema.json"
    Draft202012Validator.check_schema(PUBLISHED)


@pytest.mark.parametrize("name", ROUNDS)
def test_every_case_is_valid(name):
    Draft202012Validator(PUBLISHED).validate(job(name))


@pytest.mark.parametrize("change", [{"gamma": -1}, {"gama": 1}, {"graph": {"kind": "ring"}}])
def test_mistakes_are_not(change):
    assert not Draft202012Validator(PUBLISHED).is_valid(job("gaussians-10") | change)

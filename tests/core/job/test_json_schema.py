import json

import pytest
import yaml
from jsonschema import Draft202012Validator
from msgspec import inspect

from barymesh.job import schema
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


def test_the_manual_names_every_key_and_kind():
    manual = (ROOT / "docs/job-file.md").read_text()
    for struct in vars(schema).values():
        if isinstance(struct, type) and issubclass(struct, schema.Spec):
            info = inspect.type_info(struct)
            kinds = [info.tag] if info.tag and info.tag.islower() else []
            for word in [*kinds, *(field.name for field in info.fields)]:
                assert f"`{word}`" in manual

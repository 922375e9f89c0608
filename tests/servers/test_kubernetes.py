"""The manifest against the schema by which Kubernetes would admit it. No cluster is run."""

import importlib.util
from pathlib import Path

import jsonschema
import pytest
import yaml
from support.paths import DEPLOY

pytestmark = pytest.mark.kubernetes


def closed(schema):
    """Kubernetes drops or refuses a field that the schema does not name."""
    if not isinstance(schema, dict):
        return schema
    schema = {key: closed(value) for key, value in schema.items()}
    if schema.get("type") == "object" and "properties" in schema:
        schema.setdefault("additionalProperties", False)
    return schema


def test_the_job_fits_the_operators_schema():
    package = Path(importlib.util.find_spec("dask_kubernetes").origin).parent
    (file,) = package.glob("operator/deployment/helm/*/crds/daskjob.yaml")
    definition = yaml.safe_load(file.read_text())["spec"]
    (version,) = definition["versions"]
    schema = closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    job = next(yaml.safe_load_all((DEPLOY / "kubernetes/job.yaml").read_text()))
    assert job["apiVersion"] == f"{definition['group']}/{version['name']}"
    assert job["kind"] == definition["names"]["kind"]
    validator = jsonschema.Draft4Validator(schema)
    validator.validate(job["spec"])
    job["spec"]["job"]["spec"]["securityContext"]["fsgroup"] = 1000
    assert not validator.is_valid(job["spec"])

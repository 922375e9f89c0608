"""The JSON Schema of a job, made from the classes that check it.

It may pass what `gilgai check` refuses, but should refuse nothing that runs.
"""

import contextlib
import functools
import inspect
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.quantities import to_number
from gilgai.ensemble.core.settings import BY_MONTH, ONE_OR_MORE, Settings
from gilgai.ensemble.models import example_model, model_names, model_type
from gilgai.ensemble.studies import STUDIES
from gilgai.jobs.spec.job_file import Job

Schema = dict[str, Any]


class _AsWritten(GenerateJsonSchema):
    """Keys take more forms than they are kept in: a number with its unit, or one for a list."""

    ignored_warning_kinds = {"skipped-choice", "non-serializable-default"}

    def function_before_schema(self, schema: Any) -> Schema:
        inner, convert = self.generate_inner(schema["schema"]), schema["function"]["function"]
        if isinstance(convert, functools.partial) and convert.func is to_number:
            unit = convert.keywords["unit"]
            about = {"description": f"In {unit}, or text with a unit"} if unit != "1" else {}
            return {"anyOf": [inner, {"type": "string", "pattern": r"^\s*[-+.\d]"}], **about}
        if convert in (ONE_OR_MORE.func, BY_MONTH.func):
            return {"anyOf": [inner, inner.get("items", {})]}
        if inspect.ismethod(convert):  # a table's check of its own keys, which converts nothing
            return inner
        return {"anyOf": [inner, {}]}

    def function_after_schema(self, schema: Any) -> Schema:
        choices = getattr(schema["function"]["function"], "choices", None)
        return self.generate_inner(schema["schema"]) | ({"enum": list(choices)} if choices else {})

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _schema_of(kind: type[Settings], name: str, definitions: Schema) -> Schema:
    """Its own definitions are added under its name, as those of two kinds may share one."""
    template = f"#/$defs/{name}.{{model}}"
    schema = kind.model_json_schema(ref_template=template, schema_generator=_AsWritten)
    definitions |= {f"{name}.{key}": value for key, value in schema.pop("$defs", {}).items()}
    return schema


def _by_choice(key: str, choices: dict[str, Schema]) -> Schema:
    branches = [
        {"if": {"properties": {key: {"const": name}}, "required": [key]}, "then": schema}
        for name, schema in choices.items()
    ]
    return {"type": "object", "properties": {key: {"enum": list(choices)}}, "allOf": branches}


def _model_schema(name: str, definitions: Schema) -> Schema:
    kind = model_type(name)
    schema, numbers = _schema_of(kind.settings_type, name, definitions), {}
    for path, about in example_model(name).parameters.items():
        unit = "" if about.unit == "1" else f", {about.unit}"
        numbers[path] = {"description": f"{about.long_name}{unit}; {about.limits}"}
    schema["properties"]["parameters"] = {"type": "object", "properties": numbers}
    schema["properties"] |= {
        key: numbers.get(key, {}) for key in kind.settings_type.loose_parameters
    }
    return schema | {"description": kind.title, "required": []}


def job_schema() -> Schema:
    definitions: Schema = {}
    job, models = _schema_of(Job, "job", definitions), {}
    for name in model_names():
        with contextlib.suppress(SettingsError):  # another package's may be broken
            models[name] = _model_schema(name, definitions)
    definitions["model"] = _by_choice("name", models)
    studies = {
        name: _schema_of(kind.keys_type, name, definitions) for name, kind in STUDIES.items()
    }
    for schema in (job, *studies.values()):
        if "model" in schema["properties"]:
            schema["properties"]["model"] = {"$ref": "#/$defs/model"}
    study = _by_choice("kind", studies) | {"required": ["kind"]}
    job["properties"] |= {
        "studies": {"type": "object", "additionalProperties": study},
        "$schema": {},
    }
    del definitions["job.Catchment"]["properties"]["data"]
    about = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "A gilgai job"}
    return job | about | {"$defs": definitions}

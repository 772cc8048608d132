"""The `model` group: which keys describe the system, and which are its parameters."""

import dataclasses
import logging
from typing import Any

from dmc.models import BUILTIN_MODELS, FormulaModel, model_fields
from dmc.values import Choice, read_value, suggestion
from workflow.errors import BadInput

FORMULA_KEYS = [f.name for f in dataclasses.fields(FormulaModel) if f.name != "parameters"]

log = logging.getLogger("dmc")


def complete(model: dict[str, Any]) -> dict[str, Any]:
    """The model's config, with the defaults of the keys that it leaves out."""
    if model.keys() & set(FORMULA_KEYS) and "builtin" not in model:
        return dict.fromkeys(FORMULA_KEYS) | model
    name = read_value("model.builtin", model.get("builtin", "quartic"), Choice(BUILTIN_MODELS.keys))
    defaults = {field.name: field.default for field in model_fields({"builtin": name}).values()}
    return defaults | model | {"builtin": name}


def parameter_keys(model: dict[str, Any]) -> list[str]:
    """In an order that does not depend on the file's, since it is that of the dimensions."""
    if "builtin" not in model:
        return [f"model.{name}" for name in sorted(model) if name not in FORMULA_KEYS]
    known = list(model_fields(model))
    for name in model:
        if name != "builtin" and f"model.{name}" not in known:
            raise BadInput(
                f"model.{name} is not a parameter of the built-in {model['builtin']} model; "
                + suggestion(f"model.{name}", known)
            )
    return known


def describe(model: dict[str, Any], parameters: list[str]) -> dict[str, Any]:
    """All of a resolved model but its parameters, checked and in its canonical spelling."""
    if "builtin" in model:
        return {"builtin": model["builtin"]}
    for key in ("coordinates", "potential", "trial"):
        if model[key] is None:
            raise BadInput(
                f"model.{key} is missing: formulas need coordinates, potential and trial"
            )
    names = [key.removeprefix("model.") for key in parameters]
    given = {key: model[key] for key in FORMULA_KEYS if model[key] is not None}
    built = FormulaModel(**given, parameters=dict.fromkeys(names, 1.0))
    for name in sorted(built.unused_parameters):
        used = [other for other in names if other not in built.unused_parameters]
        if (hint := suggestion(name, used + FORMULA_KEYS)).startswith("did you"):
            raise BadInput(f"model.{name} appears in no formula; {hint}")
        log.warning("model.%s appears in no formula", name)
    return built.description

"""The systems. One written in Python is a `Model` that is named in `BUILTIN_MODELS`."""

from dmc.models.base import Model
from dmc.models.quartic import Quartic

BUILTIN_MODELS: dict[str, type[Model]] = {"quartic": Quartic}

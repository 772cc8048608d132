"""Hydra's composition of the config groups, with no global state."""

from pathlib import Path
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigResult
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from dmc.values import suggestion
from workflow.config import files
from workflow.errors import BadInput
from workflow.resources import packaged


def compose(
    folders: list[Path], choices: dict[str, str | None]
) -> tuple[dict[str, Any], dict[str, str], dict[str, str]]:
    """Return the unresolved config, its `hydra.sweeper.params`, and each group's chosen file."""
    SourcesRegistry.instance().register(_Source)
    search = create_config_search_path(None)
    for folder in reversed(folders):
        search.prepend("dmc", f"{_Source.scheme()}://{folder}")
    overrides = [
        f"{group}={_option(folders, group, name)}" for group, name in choices.items() if name
    ]
    try:
        composed = ConfigLoaderImpl(search).load_configuration("config", overrides, RunMode.RUN)
    except (HydraException, OmegaConfBaseException) as error:
        lines = str(error).strip().splitlines()[:1] + str(error.__cause__ or "").splitlines()[:1]
        raise BadInput(" ".join(lines)) from None
    config: Any = OmegaConf.to_container(composed)
    hydra = config.pop("hydra")
    chosen = {group: hydra["runtime"]["choices"].get(group) or "" for group in files.GROUPS}
    return config, hydra["sweeper"].get("params") or {}, chosen


def _option(folders: list[Path], group: str, name: str) -> str:
    known = files.options(folders, group)
    for candidate in (name, str(Path(name).with_suffix("")) if "." in name[1:] else name):
        for option in sorted(known, key=lambda option: option != candidate):
            if option.lower() == candidate.lower():
                return "'" + option.replace("'", r"\'") + "'"
    raise BadInput(
        f"{group}={name}: no {group}/{name}.yaml here or in --config-dir; {suggestion(name, known)}"
    )


class _Source(FileConfigSource):
    """Reads a folder through `files`, and supplies the lines that people forget."""

    @staticmethod
    def scheme() -> str:
        return "dmc"

    def _find(self, config_path: str) -> list[Path]:
        path = Path(self.path, config_path)
        stem = path.stem if path.suffix in files.SUFFIXES else path.name
        siblings = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
        return [f for f in siblings if f.stem == stem and f.suffix.lower() in files.SUFFIXES]

    def is_config(self, config_path: str) -> bool:
        return bool(self._find(config_path))

    def load_config(self, config_path: str) -> ConfigResult:
        path, *twins = self._find(config_path)
        if twins:
            raise BadInput(f"both {path} and {twins[0]} exist; remove one")
        text = files.read_text(path)
        content = files.parse(text, path)
        if not content and "/" in config_path:
            raise BadInput(f"{path} is empty")
        header: dict[str, str | None] = {"package": None}
        if "@package" in text:
            header = self._get_header_dict(text[text.rfind("#", 0, text.index("@package")) :])
        if not isinstance(content.get("defaults", []), list):
            raise BadInput(f"{path}: defaults must be a list, such as '- override /model: helium'")
        if config_path.startswith("experiment/"):
            header["package"] = "_global_"
            _choose_groups_by_name(content, "override /{}")
        elif path.stem == "config" and "/" not in config_path:
            _choose_groups_by_name(content, "{}")
            _complete_root(content)
        _spell_sweeps(content, path)
        try:
            config = OmegaConf.create(content)
        except OmegaConfBaseException as error:
            raise BadInput(f"{path}: {str(error).splitlines()[0]}") from None
        return ConfigResult(self.provider, self.full_path(), config, header)


def _choose_groups_by_name(content: dict[str, Any], entry: str) -> None:
    """Let `model: helium` mean in a file what `model=helium` means on the command line."""
    for group in files.GROUPS:
        if isinstance(content.get(group), str):
            content.setdefault("defaults", []).append({entry.format(group): content.pop(group)})


def _complete_root(content: dict[str, Any]) -> None:
    """Give a user's config.yaml the groups that it does not mention, in the packaged order."""

    def name(entry: Any) -> str:
        return str(next(iter(entry), "") if isinstance(entry, dict) else entry)

    root = packaged("conf") / "config.yaml"
    usual = {name(entry): entry for entry in files.parse(files.read_text(root), root)["defaults"]}
    given = {name(entry): entry for entry in content.get("defaults", [])}
    others = [entry for key, entry in given.items() if key not in usual]
    content["defaults"] = others + [given.get(key, entry) for key, entry in usual.items()]


def _spell_sweeps(content: dict[str, Any], path: Path) -> None:
    """Hydra wants each entry of `hydra.sweeper.params` as one string; take lists and nests too."""

    def spell(value: Any) -> str:
        if isinstance(value, list):
            return f"choice({','.join('none' if item is None else spell(item) for item in value)})"
        return "null" if value is None else str(value)

    def flatten(params: dict[str, Any], prefix: str) -> dict[str, str]:
        flat: dict[str, str] = {}
        for key, value in params.items():
            nested = isinstance(value, dict)
            flat |= flatten(value, f"{prefix}{key}.") if nested else {prefix + key: spell(value)}
        return flat

    try:
        params = content.pop("hydra.sweeper.params", None) or content["hydra"]["sweeper"]["params"]
    except (KeyError, TypeError):
        return
    if not isinstance(params, dict | None):
        raise BadInput(f"{path}: hydra.sweeper.params needs lines such as 'walkers: 100,1000'")
    content["hydra"] = {"sweeper": {"params": flatten(params or {}, "")}}

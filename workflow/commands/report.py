"""`dmc report`."""

import argparse
from pathlib import Path

from workflow.errors import as_bad_input
from workflow.store.reading import open_study


def main(arguments: argparse.Namespace) -> int:
    paths = list(dict.fromkeys(Path(store).expanduser() for store in arguments.stores))
    names = [path.resolve().name.removesuffix(".zarr") for path in paths]
    if len(set(names)) < len(names):
        names = [f"{number}-{name}" for number, name in enumerate(names, start=1)]
    studies = {name: open_study(path) for name, path in zip(names, paths, strict=True)}
    beside = paths[0].resolve().with_name(f"{names[0] if len(names) == 1 else 'studies'}-report")

    from workflow.report.study import write_report

    with as_bad_input():
        print(write_report(studies, Path(arguments.out).expanduser() if arguments.out else beside))
    return 0

import runpy
from pathlib import Path


def test_a_program_of_the_first_release_runs(tmp_path, client):
    program = runpy.run_path(str(Path(__file__).with_name("first_release_program.py")))
    program["simulations"]()
    program["studies"](tmp_path / "study.zarr", client)

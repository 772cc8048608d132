import re
import shlex
from pathlib import Path

import pytest

import workflow
from workflow.analysis import summarise
from workflow.config.request import Request
from workflow.tuning import errors

TRAP = "coordinates: [x]\npotential: x^2/2 + g*x^4\ntrial: exp(-x^2/2)\ng: 1.0\n"


def commands(result):
    """The words after `dmc run`, of each line to paste."""
    assert result.returncode == 0, result.stderr
    lines = [line for line in result.stdout.splitlines() if line.strip().startswith("dmc run ")]
    return [shlex.split(line)[2:] for line in lines]


def assert_meets(target, overrides, client, config_dir=None):
    study = workflow.run([*overrides, "realisations=200"], client=client, config_dir=config_dir)
    found = summarise(study)
    assert target / 2 < found["rmse"] < target + 3 * found["rmse_error"]


def test_the_heuristic_stands_beside_the_exact_optimum(cli, tmp_path):
    lines = cli("tune").stdout.splitlines()
    assert 13 <= int(lines[0].removeprefix("Recommended: reconfigurations=")) <= 26
    assert "Exact optimum for multinomial selection: reconfigurations=18" in lines
    assert not list(tmp_path.iterdir())


def test_the_line_from_theory_meets_its_target(cli, client):
    [words] = commands(cli("tune", "final_time=2", "walkers=1,2", "--target-error", "0.05"))
    assert_meets(0.05, words, client)


@pytest.mark.validate
def test_the_line_from_pilots_meets_its_target_for_a_users_model(cli, client, monkeypatch):
    monkeypatch.setattr(errors, "_PILOT_SECONDS", 0.3)
    Path("it's mine/model").mkdir(parents=True)
    Path("it's mine/model/trap.yaml").write_text(TRAP)
    given = "model=trap", "final_time=2", "--config-dir", "it's mine"
    result = cli("tune", *given, "--target-error=0.03")
    [words] = commands(result)
    assert "Exact optimum" not in result.stdout
    assert words[-2:] == ["--config-dir", "it's mine"]
    assert_meets(0.03, words[:-2], client, "it's mine")


@pytest.mark.parametrize("model", [[], ["model=hydrogen", "model.alpha=0.5", "final_time=10"]])
def test_the_transient_of_a_time_average_counts(cli, client, monkeypatch, model):
    monkeypatch.setattr(errors, "_PILOT_SECONDS", 0.3)
    target = 0.02
    result = cli(
        "tune", *model, "estimator=energy_average", "burn_in=0", f"--target-error={target}"
    )
    [words] = commands(result)
    assert "With burn_in=0 the transient" in result.stdout
    found = summarise(workflow.run([*words, "realisations=100"], client=client))
    assert found["rmse"] < target + 3 * found["rmse_error"]


def test_a_unit_converts_what_is_shown_and_not_the_target(cli):
    given = "tune", "final_time=1", "--target-error=0.05"
    own, shown = cli(*given), cli(*given, "unit=eV")
    [words] = commands(shown)
    assert [[word for word in words if word != "unit=eV"]] == commands(own)
    assert "For an RMS error of 1.36057 eV in" in shown.stdout
    for pattern, unit, factor in [
        (r"Expected error: ([\d.]+)", " eV", 27.2114),
        (r"noise of ([\d.]+\d)", " eV", 27.2114),
        (r"N·Var = ([\d.]+)", r" \(eV\)²", 27.2114**2),
    ]:
        expected = factor * float(re.search(pattern, own.stdout)[1])
        assert float(re.search(pattern + unit, shown.stdout)[1]) == pytest.approx(expected, 0.1)


def test_a_model_with_no_trial_function_is_sent_to_dmc_solve(cli):
    # With its times given, the model need not be surveyed.
    times = "dt=1", "final_time=100", "burn_in=10"
    result = cli("tune", "model=morse", *times, "--target-error=1e-5")
    assert (result.returncode, result.stdout) == (2, "")
    assert "no trial function" in result.stderr
    assert "dmc solve" in result.stderr


def test_a_sweep_gets_a_line_for_each_cell(cli):
    given = "model.theta=0,1", "dt=0.01,0.02", "realisations=4", "burn_in=${final_time}"
    result = cli("tune", *given, "--target-error=0.05")
    exact, other = (Request(words) for words in commands(result))
    assert "the trial function is exact" in result.stdout
    assert [cell.settings.walkers for cell in exact.cells] == [1]
    [cell] = other.cells
    assert (cell.settings.model.theta, cell.settings.burn_in) == (1, 5)
    assert other.options.realisations == 4


def test_a_parameter_that_is_added_and_swept_stays_added(cli):
    Path("model").mkdir()
    Path("model/trap.yaml").write_text(TRAP)
    given = "model=trap", "model.g=0", "+model.b=1,2", "model.exact_energy=b", "--config-dir=."
    lines = commands(cli("tune", *given, "--target-error=0.1"))
    assert [[word for word in words if "model.b" in word] for words in lines] == [
        ["+model.b=1"],
        ["+model.b=2"],
    ]


@pytest.mark.parametrize(
    ("word", "reason"),
    [
        ("--target-error=0", "greater than 0"),
        ("--target-error=-1", "greater than 0"),
        ("--target-error=nan", "finite"),
        ("--target-error=", "must be a number"),
        ("--target-error=0,01", "with a point"),
        ("resampler=none", "nothing to tune"),
        ("model.theta=range(1,100)", "50 at most"),
    ],
)
def test_bad_input_is_refused_at_once(cli, word, reason):
    result = cli("tune", word)
    assert (result.returncode, result.stdout) == (2, "")
    assert reason in result.stderr

from pathlib import Path

import pytest

from workflow.paper.experiments import default_folder, departures, requests_for


def values(request, key):
    return request.grid.columns[key].values.tolist()


def test_the_experiments_have_the_papers_settings():
    requests = requests_for([])
    keys = "model.theta", "walkers", "dt", "reconfigurations"
    found = {
        name: (
            *(None if r.grid.columns[key].dims else values(r, key) for key in keys),
            r.options.realisations,
        )
        for name, r in requests.items()
    }
    assert found == {
        "walkers": (0.5, None, 0.005, 50, 2000),
        "timestep": (2, 5000, None, 30, 300),
        "reconfigurations": (2, 5000, 0.005, None, 300),
        "no_selection": (2, 5000, 0.005, 0, 300),
        "resamplers": (2, 1000, 0.005, 20, 200),
    }
    assert requests["resamplers"].grid.size == 7


def test_a_sweep_goes_where_its_key_is_swept_and_a_value_where_it_is_fixed():
    requests = requests_for(["walkers=200", "dt=0.01,0.1", "resampler=systematic"])
    assert len(values(requests["walkers"], "walkers")) > 1
    assert values(requests["timestep"], "walkers") == 200
    assert values(requests["timestep"], "dt") == [0.01, 0.1]
    assert values(requests["walkers"], "dt") == 0.005
    assert values(requests["walkers"], "resampler") == "systematic"
    assert values(requests["no_selection"], "resampler") == "none"
    assert departures(requests) == ["resampler=systematic", "walkers=200"]


def test_only_other_fixed_settings_get_another_folder():
    same = requests_for(["realisations=20", "cluster.workers=1", "walkers=10,20"])
    assert default_folder(same) == Path("results/paper")
    assert default_folder(requests_for(["seed=1"])) != Path("results/paper")


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("experiment=walkers", "runs all five"),
        ("model=helium", "about model=quartic"),
        ("seed=1,2", "seed must have one value"),
        ("model.theta=0", "no error to measure"),
        ("estimator=energy_average", "estimator=energy"),
        ("ess_threshold=0.5", "fixed schedule"),
        ("walker=3", "did you mean walkers"),
        ("trace_points=0", "in the experiment no_selection: its claims need traces"),
        ("dt=0.05", "in the experiment reconfigurations: reconfigurations=100 needs"),
        ("cluster=existing", "needs cluster.address"),
        ("--out=s3://bucket", "file system"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, tmp_path, words, reason):
    result = cli("paper", words)
    assert (result.returncode, result.stdout) == (2, "")
    assert reason in result.stderr
    assert not list(tmp_path.iterdir())

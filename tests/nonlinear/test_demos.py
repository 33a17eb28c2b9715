import numpy as np
import pytest

from sparseeclqr.cli import main
from sparseeclqr.examples import DEMOS


def test_the_pole_swings_up_within_the_motors_limit():
    solution = DEMOS["swingup"].run().picture
    assert np.allclose(solution.x[-1], [0, np.pi, 0, 0], rtol=0, atol=1e-8)
    assert np.abs(solution.u).max() == pytest.approx(6, abs=1e-8)


def test_the_policy_recovers_from_a_push_that_topples_the_replayed_gait():
    figures = DEMOS["gait"].run().figures
    assert figures["pushed, replayed: lowest height"] < 0.5 < 0.95 < figures["pushed, with the policy: lowest height"]
    assert figures["pushed, with the policy: stride missed by"] < 1e-4


def test_the_command_draws_the_gait(tmp_path, capsys):
    assert main(["demo", "gait", "--plot", str(tmp_path / "picture.png")]) == 0
    assert "constraint violation" in capsys.readouterr().out and (tmp_path / "picture.png").stat().st_size > 10_000


def test_a_robust_loss_recovers_the_map_that_false_closures_fold_up(tmp_path, capsys):
    assert main(["demo", "mapping", "--plot", str(tmp_path / "picture.png")]) == 0
    drifted, folded, robust = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()[1:])
    assert robust < 2 < 10 < drifted < folded and (tmp_path / "picture.png").stat().st_size > 10_000

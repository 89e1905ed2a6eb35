"""These hold on ArviZ 0.x, which Python 3.11 installs, and on 1.x, which later versions do."""

import numpy as np
import pytest
from helpers import model

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def test_no_variable_is_lost_for_its_name():
    text = 'set s = {"a/b"}; var x[s]; chain ~ 10 +- 1; draw ~ 4 +- 1; draw_ ~ 3 +- 1; chain = draw + draw_ + x["a/b"]'
    posterior = model(text).mcmc(seed=1, draws=8000)
    found = posterior.to_arviz().posterior
    slashed = "x[a/b]" if "x[a/b]" in list(found) else "x[a_b]"
    names = {"chain_": "chain", "draw__": "draw", "draw_": "draw_", slashed: "x[a/b]"}
    assert set(found) == set(names)
    for theirs, ours in names.items():
        assert found[theirs].dims == ("chain", "draw") and np.array_equal(
            found[theirs], posterior.draws[ours]
        )


def test_arviz_can_summarise_the_draws():
    import arviz

    summary = arviz.summary(model("a ~ 10 +- 3; b ~ 15 +- 4; a = b").mcmc(seed=1, draws=8000).to_arviz())
    assert [float(summary[own]["a"]) for own in ("mean", "sd")] == pytest.approx([11.8, 2.4], abs=0.25)

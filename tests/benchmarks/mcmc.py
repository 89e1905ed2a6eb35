"""Smallest effective sample size a second, as ArviZ computes it, beside PyMC and nutpie on two cores."""

import logging
import warnings

import networks
import numpy as np
from scipy import optimize, sparse, stats
from scipy.linalg import null_space

import reconlang

from . import steel
from .common import SAMPLES, Figure, timed


def smallest_ess(draws):
    import arviz

    return min(float(arviz.ess(np.asarray(own))) for own in draws.values())


def by_nutpie(model, draws, repeats):
    """Seconds, with tuning but without compiling; and the draws of the variable "x"."""
    import nutpie

    # Jitter could make a flow of the network negative. Without it, nutpie refuses a slope of 0 at the start.
    jittered = {own for own in model.free_RVs if own.name in ("inputs", "gammas")}
    compiled = nutpie.compile_pymc_model(model, jitter_rvs=jittered)
    runs = [
        timed(
            lambda: nutpie.sample(
                compiled, draws=draws, tune=1000, chains=2, cores=2, seed=1, progress_bar=False
            )
        )
        for _ in range(repeats)
    ]
    seconds, trace = min(runs, key=lambda run: run[0])
    return seconds, np.moveaxis(trace.posterior["x"].values, 2, 0)


def splitter_in_pymc():
    """g2, g3, c2 and c3 are free; the potential holds the other priors and V(w)."""
    import pymc as pm
    import pytensor.tensor as pt

    def lognormal(mode, sd):
        s = optimize.brentq(lambda s: stats.lognorm(s, scale=mode * np.exp(s * s)).std() - sd, 0.01, 2)
        return np.log(mode) + s * s, s

    def beta(mode, sd):
        k = optimize.brentq(lambda k: stats.beta(1 + mode * k, 1 + (1 - mode) * k).std() - sd, 1, 1e5)
        return 1 + mode * k, 1 + (1 - mode) * k

    with pm.Model() as model:
        g2, g3 = pm.LogNormal("g2", *lognormal(8, 3)), pm.LogNormal("g3", *lognormal(5, 2))
        c2, c3 = pm.Beta("c2", *beta(0.2, 0.02)), pm.Beta("c3", *beta(0.5, 0.05))
        g1 = g2 + g3
        c1 = (g2 * c2 + g3 * c3) / g1
        a, b = (c2 - c1) / g1, (c3 - c1) / g1
        squared_volume = 3 * (1 + a**2 + b**2 + (g2 / g1) ** 2 + (g3 / g1) ** 2) - (a + b) ** 2
        others = pm.logp(pm.LogNormal.dist(*lognormal(15, 5)), g1) + pm.logp(
            pm.Beta.dist(*beta(0.3, 0.03)), c1
        )
        pm.Potential("rest", others + pt.log(squared_volume) / 2)
        pm.Deterministic("x", pt.stack([g1, g2, g3, c1, c2, c3, g1 * c1, g2 * c2, g3 * c3]))
    return model


def network_in_pymc(net, readings):
    """On an orthonormal basis of the null space, in units of the priors' standard deviations."""
    import pymc as pm

    mean, sd = np.array(list(readings.values())).T
    sigma = np.sqrt(np.log1p((sd / mean) ** 2))
    basis = sd[:, None] * null_space((net.incidence @ sparse.diags_array(sd)).toarray())
    with pm.Model() as model:
        x = pm.Deterministic("x", net.mass + basis @ pm.Flat("z", shape=basis.shape[1]))
        pm.Potential("prior", pm.logp(pm.LogNormal.dist(np.log(mean) - sigma**2 / 2, sigma), x).sum())
    return model


def with_summaries(model, options):
    posterior = model.mcmc(seed=1, jobs=2, **options)
    dict(posterior)
    return posterior


def compared(name, sample, peer, peer_draws, bar, goal, variables=None, peer_repeats=2):
    peer_time, theirs = by_nutpie(peer, peer_draws, peer_repeats)
    sample()
    seconds, posterior = timed(sample, 3)
    ours = {variable: posterior.draws[variable] for variable in variables or posterior}
    ess, peer_ess = smallest_ess(ours), smallest_ess(dict(enumerate(theirs)))
    tolerance = max(0.1, 5 * (1 / ess + 1 / peer_ess) ** 0.5)  # standard deviations
    for own, other in zip(ours.values(), theirs):
        assert abs(own.mean() - other.mean()) < tolerance * other.std()
        assert abs(own.std() / other.std() - 1) < tolerance
    rate, peer_rate = ess / seconds, peer_ess / peer_time
    detail = f"{rate:,.0f} against {peer_rate:,.0f} a second; {seconds:.2f} s and {peer_time:.2f} s"
    return Figure(f"{name}, over nutpie", rate / peer_rate, detail, bar, goal, True)


def by_default(name, text, backend="auto", most_seconds=None):
    model = reconlang.loads(text, backend)
    seconds, posterior = timed(lambda: model.mcmc(seed=1))
    detail = f"ESS {posterior.min_ess:,.0f} from {posterior.total_draws:,} draws ({posterior.sampler})"
    assert posterior.min_ess >= 400, detail
    assert posterior.max_rhat < 1.01, posterior.max_rhat
    return Figure(
        f"Seconds by default: {name}", seconds, f"R-hat {posterior.max_rhat:.4f}; {detail}", most_seconds
    )


def splitter():
    model = reconlang.load(SAMPLES / "substance_splitter.recon", "cython")
    return compared(
        "Splitter", lambda: model.mcmc(seed=1, draws=1_000_000, jobs=2), splitter_in_pymc(), 50_000, 13, 50
    )


def lognormal_flows():
    """8,000 draws each. Only our time includes the summaries."""
    net, readings, text = networks.plant(100, lognormal=True, error=0.15)
    model, peer = reconlang.loads(text, "cython"), network_in_pymc(net, readings)
    return compared("250 lognormal flows", lambda: with_summaries(model, {"draws": 8000}), peer, 4000, 4, 20)


def us_steel():
    """We take as many draws as we find we need, and nutpie 8,000. Only our time includes the summaries."""
    model = reconlang.loads(steel.TEXT, "cython")
    return compared(
        "US steel", lambda: with_summaries(model, {}), steel.in_pymc(), 4000, 5, 50, steel.FLOWS, 1
    )


def run():
    warnings.simplefilter("ignore", FutureWarning)
    logging.disable(logging.WARNING)
    yield from (splitter(), lognormal_flows(), us_steel())
    for backend, most_seconds in (("cython", 60), ("numpy", 300)):
        yield by_default(f"US steel on {backend}", steel.TEXT, backend, most_seconds)
        yield by_default(f"US steel with gammas on {backend}", steel.with_gammas(), backend, most_seconds)
    net, readings, _ = networks.plant(100, lognormal=True, error=0.15)
    yield by_default(
        "150 bilinear variables", networks.plant(30, bilinear=True, lognormal=True, error=0.15)[2]
    )
    for shape, form in (
        ("uniform", "uniform({0} - 3*{1}, {0} + 3*{1})"),
        ("triangular", "triangular({0} - 3*{1}, {0}, {0} + 3*{1})"),
    ):
        yield by_default(f"250 {shape} flows", networks.model_text(net, readings, False, form))

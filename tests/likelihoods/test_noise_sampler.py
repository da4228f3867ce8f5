"""Geweke's test of the joint models behind noise="auto", with all their moves."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from nbplasso.core.regression import plain_data, regression_of
from nbplasso.likelihoods.negative_binomial import NegativeBinomial
from nbplasso.likelihoods.uneven_noise import Kinds, varying_noise
from nbplasso.likelihoods.wild_counts import WIDTH
from nbplasso.likelihoods.wild_rows import LOG_VARIANCE, MEAN, Ladder
from nbplasso.model.joint import GivenWeights, Joint
from nbplasso.model.mixed import set_offset
from nbplasso.model.scaling import learn_scaling
from nbplasso.model.state import make_state
from nbplasso.moves.move import Pilot
from nbplasso.priors.dirichlet_prior import ClusteredRates
from nbplasso.sampling.predictors import predictor_of
from nbplasso.sampling.sampler import (
    JointKernel,
    Link,
    On,
    Sampler,
    pilot_of_part,
    tuned,
)
from tests.geweke import (
    DESIGN,
    NOISE_PRIOR,
    JointDistributionError,
    assert_joint_distribution,
    draw_prior_noise,
)
from tests.kernels import prior_state
from tests.sampling.test_combinations import every_move

X = DESIGN[:, :3] * (abs(DESIGN[:, :3]) > 0.85)  # mostly zeros, for the few-events step
PRIOR = ClusteredRates(a=[4.0], b=[0.5], alpha=[1.0])
OFFSET, CODES = np.array([0.5, -1, 0, 1, -0.5]), np.array([0, 0, 1, 1, 1])
ALPHA, LIMIT = np.array([2.0, 1.0, 0.5]), 1.5
LADDERS = {
    "numbers": Ladder(np.array([0.0, 3, -3]), np.array([1.0, 2, 2]), ALPHA),
    "counts": Ladder(np.array([0.0, 1.5, -1.5]), np.array([0, WIDTH, WIDTH]), ALPHA),
}


class Unknowns(NamedTuple):
    states: dict
    kinds: np.ndarray
    scale: float  # σ², or the dispersion
    ratio: float
    effects: np.ndarray


class Case:
    """An outcome, with an offset; the sampler may be ``told`` another ladder."""

    def __init__(self, outcome, has_effects=False, **told):
        self.outcome, self.factors = outcome, (CODES,) * has_effects
        self.ladder = LADDERS["counts" if outcome == "counts" else "numbers"]
        self.told, self.kernel = self.ladder._replace(**told), None
        self.model = self.model_of(np.arange(5.0) % 3)

    def model_of(self, y):
        plain = regression_of(plain_data(X, y), intercept=False, standardize=False)
        regression = plain._replace(offset=OFFSET, factors=self.factors)
        if self.outcome == "counts":
            coupling = NegativeBinomial().coupling(regression, PRIOR)
        else:
            sides = 1.0 * (y == LIMIT) if self.outcome == "censored" else None
            coupling = varying_noise(regression, y, sides, NOISE_PRIOR)
            working = coupling.working._replace(noise_prior=(math.inf, 1.0))
            coupling = replace(coupling, working=working, floor=0.0)
        scaling, working = learn_scaling(plain), coupling.working
        parts = {MEAN: predictor_of(regression, scaling, working, PRIOR).model}
        if self.outcome != "counts":
            working = working._replace(augmentation=GivenWeights(np.ones(5), 0 * y))
            parts[LOG_VARIANCE] = predictor_of(plain, scaling, working, PRIOR).model
        return Joint(parts, replace(coupling, ladder=self.told))

    def draw_unknowns(self, rng):
        parts = self.model.parts.items()
        states = {name: prior_state(PRIOR, m.problem, rng) for name, m in parts}
        is_count = self.outcome == "counts"
        scale = rng.exponential() ** 2 if is_count else draw_prior_noise(rng)
        spread = abs(rng.normal(0, 2.5)) * len(self.factors)
        kinds = rng.choice(3, 5, p=rng.dirichlet(ALPHA))
        return Unknowns(states, kinds, scale, spread**2, rng.normal(0, spread, 2))

    def centres_and_widths(self, now):
        eta = X @ now.states[MEAN].beta + OFFSET + now.effects[CODES]
        shifts, widths = self.ladder.shifts[now.kinds], self.ladder.widths[now.kinds]
        if self.outcome == "counts":
            return eta + shifts, now.scale + widths**2
        scales = np.sqrt(now.scale * np.exp(X @ now.states[LOG_VARIANCE].beta))
        return eta + scales * shifts, scales * widths

    def draw_data(self, now, rng):
        centres, widths = self.centres_and_widths(now)
        if self.outcome == "counts":
            rates = np.exp(np.minimum(centres, 30)) * rng.gamma(1 / widths, widths)
            return 1.0 * rng.poisson(rates)
        y = rng.normal(centres, widths)
        return np.minimum(y, LIMIT) if self.outcome == "censored" else y

    def every_move(self, model, chain):
        moves, pilot = [], Pilot(model, [chain], [chain])
        for name, part in model.parts.items():
            own = tuned(pilot_of_part(pilot, name))
            own = every_move(part, chain.parts[name]) if name == MEAN else own
            moves += [(Link(name), 1), *((On(name, move), k) for move, k in own)]
        return JointKernel(moves)

    def step(self, now, y, rng):
        if not 0 < np.ptp(y) < 1e5:  # standing still keeps any posterior
            return now
        chain = (model := self.model_of(y)).start(0, rng)
        self.kernel = self.kernel or self.every_move(model, chain)
        for name, old in now.states.items():
            part, rates = chain.parts[name], old.rates[: old.n_slots[0]]
            given = old.beta, old.tau2, old.labels, rates, 1.0
            part.state = make_state(part.weighting.problem, *given)
            part.weighting.eta[:], part.is_conditioned = X @ old.beta, False
        mean, is_count = chain.parts[MEAN], self.outcome == "counts"
        if self.factors:
            mean.effects.values[0], mean.effects.ratios[0] = now.effects, now.ratio
            set_offset(mean.effects)
        mean.weighting.parameters[:], kinds = now.scale, now.kinds.copy()
        chain.own = kinds if is_count else Kinds(kinds, now.scale, y)
        for _ in range(2):
            Sampler(model).sweep(self.kernel, chain, rng)
        scale = mean.weighting.parameters[0] if is_count else chain.own.sigma2
        states = {name: part.state for name, part in chain.parts.items()}
        if self.factors:
            now = now._replace(
                ratio=mean.effects.ratios[0], effects=mean.effects.values[0]
            )
        return now._replace(states=states, kinds=kinds, scale=scale)

    def statistics(self, now, y):
        centres, widths = self.centres_and_widths(now)
        gaps = (
            np.log1p(y) - centres
            if self.outcome == "counts"
            else (y - centres) / widths
        )
        found = {
            "misfit": np.log1p(gaps**2).sum(),
            "sign of the misfit": np.tanh(gaps).sum(),
            "scale": np.arcsinh(10 * now.scale),
            "two rows of a kind": now.kinds[0] == now.kinds[1],
            "spread": np.log1p(now.ratio),
            "effects": np.tanh(now.effects).sum(),
        } | {f"kind {k}": np.sum(now.kinds == k) for k in (1, 2)}
        for name, state in now.states.items():
            found[f"size of {name}"] = np.log1p(abs(state.beta)).sum()
            found |= {f"{name} {j}": b for j, b in enumerate(np.tanh(state.beta))}
        return found

    def check(self):
        steps = self.draw_unknowns, self.draw_data, self.step, self.statistics
        assert_joint_distribution(*steps, n_chains=300, n_steps=2)


@pytest.mark.parametrize(
    ("outcome", "has_effects"),
    [
        ("numbers", False),
        pytest.param("censored", True, marks=pytest.mark.slow),
        pytest.param("counts", False, marks=pytest.mark.slow),
        pytest.param("counts", True, marks=pytest.mark.slow),
    ],
)
def test_every_move_keeps_the_joint_distribution(outcome, has_effects):
    Case(outcome, has_effects).check()


@pytest.mark.slow
def test_a_wrong_ladder_is_caught():
    with pytest.raises(JointDistributionError):
        Case("numbers", shifts=np.array([0.0, 1, -3])).check()

"""Each likelihood, prior, form of X and set of terms is sampled exactly, or refused.

This is Geweke's test, on the model that `infer` builds for each simulated response,
with every move that suits that model. Each kind of model costs a compilation, so only
a sample is run unless NBPLASSO_ALL_COMBINATIONS is set.
"""

import os
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations, compress, product
from typing import Any, NamedTuple

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

from nbplasso.chains.draws import empty_draws
from nbplasso.chains.run import Sampling
from nbplasso.core.regression import plain_data, regression_of
from nbplasso.likelihoods.censored import Censored
from nbplasso.likelihoods.gaussian import Gaussian
from nbplasso.likelihoods.log_normal import LogNormal
from nbplasso.likelihoods.logistic import Logistic
from nbplasso.likelihoods.negative_binomial import NegativeBinomial
from nbplasso.likelihoods.ordinal import MEAN_GAP, Ordinal
from nbplasso.likelihoods.student import Student
from nbplasso.matrices.borrowed import BorrowedColumns
from nbplasso.matrices.dense import DenseColumns
from nbplasso.matrices.sparse import SparseColumns
from nbplasso.model.chain import Model
from nbplasso.model.mixed import set_offset
from nbplasso.model.state import State, Traits, make_state
from nbplasso.moves.excursions import SplitMerge
from nbplasso.moves.information import Information, information
from nbplasso.moves.integrated import IntegratedSweep
from nbplasso.moves.move import Difficulty, Kernel, Pilot, Stage
from nbplasso.priors.adaptive import OwnRates
from nbplasso.priors.dirichlet_prior import ClusteredRates
from nbplasso.priors.horseshoe import CauchyScales
from nbplasso.priors.lasso import OneRate
from nbplasso.priors.parts import Parts
from nbplasso.priors.spike_slab import TwoRates
from nbplasso.sampling.infer import infer
from nbplasso.sampling.sampler import Sampler, candidates, tuned
from tests.geweke import (
    NOISE_PRIOR,
    JointDistributionError,
    assert_joint_distribution,
    draw_prior_noise,
)
from tests.kernels import prior_state, state_statistics

pytestmark = pytest.mark.filterwarnings("ignore:No response reaches the limit")


class Outcome(NamedTuple):
    """A likelihood, and its definition."""

    likelihood: Any
    draw: Callable  # y, from (η, σ², parameters, rng); NaN where it is out of range
    link: Callable = np.asarray  # puts y roughly on the scale of η
    draw_parameters: Callable = lambda rng: []  # from their prior
    has_intercept: bool = False  # a flat one can be tested only if y is η plus noise


def normal(eta, sigma2, parameters, rng):
    return rng.normal(eta, np.sqrt(sigma2 * np.prod(parameters)))


def student(eta, sigma2, parameters, rng):
    return eta + np.sqrt(sigma2) * rng.standard_t(3, len(eta))


def classes(eta, sigma2, parameters, rng):
    return 1.0 * (rng.random(len(eta)) < expit(eta))


def ratings(eta, sigma2, gaps, rng):
    return 1.0 * np.digitize(rng.logistic(eta), [-gaps[0], 0, gaps[1]])


class Anchored(Ordinal):
    """Ratings whose middle cut is known to be 0, so that they need no intercept."""

    def check(self, regression, method):
        super().check(regression._replace(intercept=True), method)


def counts(eta, sigma2, parameters, rng):
    (phi,) = parameters
    y = rng.poisson(np.exp(np.minimum(eta, 30)) * rng.gamma(1 / phi, phi, len(eta)))
    return np.where(y < 1e5, y, np.nan)


def clipped(*given):
    return np.clip(normal(*given), -1.5, 2)


def times(*given):
    logs = np.minimum(normal(*given), 1.5)
    return np.where(logs > -30, np.exp(logs), np.nan) * np.where(logs < 1.5, 1, -1)


SPREAD = 1.5  # of a censored response, in place of its estimate
LIKELIHOODS = {
    "gaussian": Outcome(Gaussian(NOISE_PRIOR), normal, has_intercept=True),
    "student": Outcome(Student(3, NOISE_PRIOR), student, has_intercept=True),
    "logistic": Outcome(Logistic(), classes, lambda y: 4 * y - 2),
    "ratings": Outcome(
        Anchored(4),
        ratings,
        lambda y: 2 * y - 3,
        lambda rng: rng.exponential(MEAN_GAP, 2),
    ),
    "counts": Outcome(
        NegativeBinomial(), counts, np.log1p, lambda rng: [rng.exponential() ** 2]
    ),
    "censored": Outcome(
        Censored(-1.5, 2, NOISE_PRIOR),
        clipped,
        draw_parameters=lambda rng: [draw_prior_noise(rng) / SPREAD**2],
    ),
    "times": Outcome(
        LogNormal(), times, lambda y: np.log(abs(y)), lambda rng: [rng.gamma(2, 1 / 2)]
    ),
}
PRIORS = {
    "process": ClusteredRates(a=[1.5, 3.0], b=[1.0, 0.3], alpha=[1.5, 0.5]),
    "lasso": OneRate(1.5, 0.7),
    "adaptive": OwnRates(3.0, 1.5),
    "spike": TwoRates(8.0, 0.8, 1.5, 2.5),
    "horseshoe": CauchyScales(0.3),
}
FORMS = {
    "dense": (np.asarray, DenseColumns),
    "borrowed": (lambda X: X.astype(np.float32, order="F"), BorrowedColumns),
    "sparse": (sparse.csr_array, SparseColumns),
}
TERMS = ["offset", "weights", "groups", "effects"]

# Few rows, so that the prior matters; some twice, so that weights can stand for them.
ROWS = np.array([0, 0, 1, 1, 2, 2, 3, 4])
X = np.array(
    [
        [1.0, 0.75, 0, 0, -0.5, 0],
        [-0.5, -1.0, 1.5, 0, 0, 0],
        [0, 0, 0, 1.25, 0.75, 0],
        [1.25, 0, 0, 0, 1.0, -1.5],
        [0, 0, -1.0, 0.5, 0, 0.75],
    ]
)
OFFSET, GROUPS = np.array([0.5, -1, 0, 3, -0.5]), np.array([0, 0, 1, 2, 2, 3])
# The first factor is nested in the second, and the third is crossed with both.
FACTORS = np.array([[0, 0, 1, 2, 2], [0, 0, 0, 1, 1], [0, 1, 0, 1, 0]])


def with_weights(y):
    """The same likelihood, with equal rows merged and a few others cut in two."""
    pairs, weights = np.unique(np.c_[ROWS, y], axis=0, return_counts=True)
    is_alone = np.sum(pairs[:, 1:] == y, axis=1) == 1
    cut, weights = np.flatnonzero(is_alone)[:3], weights.astype(float)
    weights[cut] = 0.25
    rows, y = np.r_[pairs, pairs[cut]].T
    return rows.astype(int), y.copy(), np.r_[weights, 1 - weights[cut]]


class Built(Exception):
    """Carries a model out of `infer`, in place of sampling it."""


@pytest.fixture(autouse=True)
def stop_before_sampling(monkeypatch):
    def stop(model, *_):
        raise Built(model)

    monkeypatch.setattr("nbplasso.sampling.infer.run_in_rounds", stop)
    for module in ["infer", "predictors", "budget"]:  # it takes longer than a step does
        monkeypatch.setattr(f"nbplasso.sampling.{module}.require_room", lambda *_: None)
    # Any two groups may trade places, alike or not.
    swap = "nbplasso.moves.group_swap"
    monkeypatch.setattr(f"{swap}.leading_columns", lambda *_: np.arange(len(GROUPS)))
    monkeypatch.setattr(f"{swap}.likeness_to_all", lambda *_: 1 - np.eye(len(GROUPS)))
    # A prior that depends on y cannot be drawn from before y is.
    monkeypatch.setattr("nbplasso.likelihoods.logistic.imagined_rows", lambda *_: 0.0)
    monkeypatch.setattr("nbplasso.likelihoods.ordinal.imagined_rows", lambda *_: 0.0)
    monkeypatch.setattr(
        "nbplasso.likelihoods.ordinal.middle_cut", lambda *_: (1, np.ones(4))
    )
    monkeypatch.setattr(
        "nbplasso.likelihoods.censored.censored_spread", lambda *_: SPREAD
    )


def every_move(model, chain):
    """What warm-up gives the hardest of problems, with no long waits."""
    pilot = Pilot(model, [chain], [chain])
    pilot = replace(pilot, kernel=tuned(pilot))
    pilot = replace(pilot, stage=Stage.TRIAL, difficulty=max(Difficulty), _known={})
    if model.rows:  # weights that are far too sure, and a poor surrogate
        ones = np.ones(len(model.rows.y))
        said = Information(ones / 2, 0 * ones, ones / 3, 100 * ones)
        pilot._known[information] = said
    bolder = {IntegratedSweep: {"lowest": 1.0}, SplitMerge: {"rounds": 2}}
    kernel = Kernel(
        (replace(move, **own) if (own := bolder.get(type(move))) else move, min(k, 2))
        for move, k in tuned(pilot)
    )
    assert [type(move) for move, _ in kernel] == candidates(model, pilot.difficulty)
    return kernel


class Effects(NamedTuple):
    values: list
    ratios: list


class Unknowns(NamedTuple):
    state: State
    parameters: np.ndarray
    effects: Effects


class Case:
    """One combination; the sampler may be ``told`` another likelihood or offset."""

    def __init__(self, name, **told):
        likelihood, prior, form, *self.terms = name.split("-")
        self.outcome, self.prior = LIKELIHOODS[likelihood], PRIORS[prior]
        self.convert, self.form = FORMS[form]
        self.offset = OFFSET * ("offset" in self.terms)
        self.factors = FACTORS if "effects" in self.terms else FACTORS[:0]
        truth = {"likelihood": self.outcome.likelihood, "offset": self.offset}
        self.told, self.kernels, self.n_refused = truth | told, {}, 0

    def model_of(self, rows, y, weights=None):
        regression = regression_of(
            plain_data(self.convert(X[rows]), y, weights),
            intercept=self.outcome.has_intercept,
            standardize=False,
            groups=GROUPS if "groups" in self.terms else None,
            offset=self.told["offset"][rows] if "offset" in self.terms else None,
            factors=tuple(self.factors[:, rows]),
        )
        try:
            infer(regression, self.prior, self.told["likelihood"], Sampling(), seed=0)
        except Built as built:
            return built.args[0]

    def ordinary_model(self):
        rng = np.random.default_rng(0)
        parameters = self.outcome.draw_parameters(rng)
        y = self.outcome.draw(np.linspace(-1, 1, len(ROWS)), 1.0, parameters, rng)
        return self.model_of(ROWS, y)

    def draw_unknowns(self, model, rng):
        state = prior_state(model.prior, model.problem, rng)
        count, sigma = len(self.factors), np.sqrt(state.sigma2[0])
        is_known = model.problem.noise_shape == np.inf
        spreads = rng.normal(0, 2.5, count) if is_known else rng.standard_cauchy(count)
        values = map(
            rng.normal, [0] * count, abs(spreads) * sigma, self.factors.max(axis=1) + 1
        )
        parameters = np.array(self.outcome.draw_parameters(rng))
        return Unknowns(state, parameters, Effects(list(values), list(spreads**2)))

    def eta(self, now):
        effects = sum(map(np.take, now.effects.values, self.factors))
        return (X @ now.state.beta + self.offset + effects)[ROWS]

    def draw_data(self, now, rng):
        sigma2 = now.state.sigma2[0]
        return self.outcome.draw(self.eta(now), sigma2, now.parameters, rng)

    def advance(self, model, kernel, chain, rng):
        """One sweep with every move, or two plain ones, which have their own loop."""
        sampler = Sampler(model)
        out = empty_draws(1, 1, *sampler.widths).chain(0)
        if model.is_compiled and rng.random() < 1 / 4:
            sampler.advance(Kernel([(kernel[-1][0], 1)]), chain, out, 2, rng)
        else:
            sampler.advance(kernel, chain, out, 1, rng)

    def step(self, now, y, rng):
        """Standing still keeps any posterior, so we do where y cannot be fitted."""
        if np.isnan(y).any():
            return now
        rows, y, *weights = with_weights(y) if "weights" in self.terms else (ROWS, y)
        try:
            model = self.model_of(rows, y, *weights)
        except ValueError:  # such as a single class
            self.n_refused += 1
            return now
        chain = model.start(0, rng)
        if (layout := rows.tobytes()) not in self.kernels:
            self.kernels[layout] = every_move(model, chain)
        old = now.state
        given = old.beta, old.tau2, old.labels, old.rates[: old.n_slots[0]], *old.sigma2
        heads, own = model.prior.traits.heads, chain.weighting
        chain.state = make_state(model.problem_of(chain), *given, heads)
        chain.n_sweeps, effects = int(rng.integers(16)), now.effects
        if len(self.factors):
            room = zip(chain.effects.values, model.n_levels, strict=True)
            effects = Effects(
                [row[:count] for row, count in room], chain.effects.ratios
            )
            for new, value in zip(effects.values, now.effects.values, strict=True):
                new[:] = value
            effects.ratios[:], chain.effects.turn[0] = (
                now.effects.ratios,
                rng.integers(3),
            )
            set_offset(chain.effects)
        if own:
            own.eta[:], own.parameters[:] = X[rows] @ old.beta, now.parameters
            if self.outcome.has_intercept:  # y has been centred
                own.gamma[:] = (model.rows.y - y + self.told["offset"][rows])[0]
                own.eta[:] += own.gamma
            chain.is_conditioned = False
        self.advance(model, self.kernels[layout], chain, rng)
        parameters = model.others(chain)[: len(now.parameters)]
        return Unknowns(chain.state, parameters, effects)

    def statistics(self, now, y):
        state, parameters, effects = now
        gaps = np.nan_to_num(self.outcome.link(y) - self.eta(now))
        gaps -= self.outcome.has_intercept * np.median(gaps)
        misfit = np.log1p(gaps**2 / state.sigma2).mean()
        found = state_statistics(X, X @ state.beta, state) | {
            "fit to the data": misfit,
            "sign of the misfit": np.tanh(gaps).sum(),
        }
        for k, value in enumerate(np.arcsinh(10 * parameters)):
            found |= {f"parameter {k}": value, f"fit and parameter {k}": misfit * value}
        for f, (u, r) in enumerate(zip(effects.values, effects.ratios, strict=True)):
            found[f"log ratio {f}"] = np.log(r)
            found[f"effects {f} against their spread"] = u @ u / (r * state.sigma2[0])
            found[f"effects {f} and 0"] = np.tanh(u[1] * effects.values[0][2])
        return found

    def check(self, n_chains=500, n_steps=4):
        model = self.ordinary_model()
        columns = model.problem.columns
        assert type(getattr(columns, "matrix", columns)) is self.form
        assert_joint_distribution(
            lambda rng: self.draw_unknowns(model, rng),
            self.draw_data,
            self.step,
            self.statistics,
            n_chains=n_chains,
            n_steps=n_steps,
        )
        assert self.n_refused < n_chains * n_steps / 2


class OwnMoves(Case):
    """What a likelihood does as it draws its weights, with no sweep to hide errors."""

    def advance(self, model, kernel, chain, rng):
        for _ in range(10):
            model.condition(chain, rng)
            model.release(chain, rng)


SETS_OF_TERMS = [
    tuple(compress(TERMS, chosen)) for chosen in product([1, 0], repeat=len(TERMS))
]
TABLE = [
    "-".join([*options, *terms])
    for *options, terms in product(LIKELIHOODS, PRIORS, FORMS, SETS_OF_TERMS)
]
REFUSED = [name for name in TABLE if "groups" in name and "process" not in name]
ALLOWED = [name for name in TABLE if name not in REFUSED]

# Kinds of model that other tests compile anyway.
QUICK = [
    "student-process-dense-offset-weights",
    "logistic-process-dense-weights-groups",
    "counts-process-dense-offset",
    "censored-process-dense-offset",
]
# Kinds with code of their own: known weights, and lazy projections.
SPECIAL = ["gaussian-process-dense-weights-effects", "student-process-sparse-groups"]


def covering(count):
    """Further combinations, each with the most options and pairs that are still new."""

    def gain(name):
        new = pairs[name] - seen
        return sum(len(each) == 1 for each in new), len(new)

    def pairs_in(name):
        options = name.split("-") + ["no effects"] * ("effects" not in name)
        return {each for k in (1, 2) for each in combinations(options, k)}

    pairs = {name: pairs_in(name) for name in ALLOWED}
    seen = set().union(*(pairs[name] for name in QUICK + SPECIAL))
    for _ in range(count):
        yield (best := max(ALLOWED, key=gain))
        seen |= pairs[best]


if os.environ.get("NBPLASSO_ALL_COMBINATIONS"):
    SAMPLE = ALLOWED
else:
    MORE = [*SPECIAL, *covering(4)]
    SAMPLE = QUICK + [pytest.param(name, marks=pytest.mark.slow) for name in MORE]


@pytest.mark.parametrize("name", SAMPLE)
def test_every_move_keeps_the_joint_distribution(name, monkeypatch):
    if "dense" not in name:  # the other forms are for large, wide matrices
        monkeypatch.setattr("nbplasso.core.regression.SMALL", 0)
        monkeypatch.setattr(Model, "is_wide", True)
    Case(name).check()


@pytest.mark.parametrize(
    "name", [name for name, row in LIKELIHOODS.items() if not row.has_intercept]
)
@pytest.mark.slow
def test_a_likelihoods_own_moves_keep_it(name):
    OwnMoves(f"{name}-process-dense-offset-weights").check(n_steps=2)


def test_the_others_are_refused_with_a_remedy():
    for name in REFUSED:
        with pytest.raises(ValueError, match="one of the BNPLasso estimators"):
            Case(name).ordinary_model()


@pytest.mark.parametrize(
    ("name", "told"),
    [
        (QUICK[0], {"likelihood": Student(9, NOISE_PRIOR)}),
        (QUICK[2], {"offset": OFFSET + 0.5}),
    ],
    ids=["degrees of freedom", "offset"],
)
@pytest.mark.slow
def test_a_wrong_model_is_caught(name, told):
    with pytest.raises(JointDistributionError):
        Case(name, **told).check()


@pytest.mark.parametrize("name", ["logistic-process-dense", "censored-process-dense"])
@pytest.mark.slow
def test_a_wrong_stretch_is_caught(name, monkeypatch):
    def off_by_one(prior):
        return Traits(Parts(prior.a + 1, prior.b, prior.alpha))

    monkeypatch.setattr(ClusteredRates, "traits", property(off_by_one))
    with pytest.raises(JointDistributionError):
        OwnMoves(name).check(n_steps=2)

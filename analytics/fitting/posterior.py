"""The joint uncertainty of a curve that is fitted to counts, and of the counts still to come.

The logarithm of each series is that of the model's curve plus Gaussian noise, of several sorts:

- counting, which is Poisson's or more;
- passing, which is new in each period, or fades within about a month;
- lasting, a random walk: partly of a constant size, and partly as large as the chance comings and
  goings of so many users would make it;
- a yearly pattern, if the history is long enough to tell one from the trend: partly a smooth wave,
  and partly peaks as short as a month.

The size of each sort is drawn from its posterior by Metropolis steps, with the curve linearized.
The parameters are then drawn by randomized maximum likelihood: the fit is repeated with fresh noise
added to the data and to the prior. Unlike a normal approximation, that follows the curved ridges
along which parameters stand in for each other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv
from scipy.special import softmax

from analytics.distributions import Floats

Variants = NDArray[np.intp]
# From a row of positive parameters for each draw, and each draw's variant of the model, to the
# expected values by draw, series and period.
Model = Callable[[Floats, Variants], Floats]

YEAR = 365.25
SEASONAL_SPAN = 1.25 * YEAR  # the shortest history in which a yearly pattern is sought
DRAWS = 200
_STARTS = 12
_OFFSET = 2.0  # is added before taking logarithms, so that a count may be 0
_FADING, _HARMONICS = 30.0, 12
_FARTHEST = 7.0  # standard deviations of the prior
_CLEARLY = 4.0  # a difference between two sums of squares that is not chance
_COUNTING, _FRESH, _FADES, _WALK, _USERS, _WAVE, _PEAKS = range(7)
# The least, a first guess, and the most of each sort's standard deviation. Its prior is uniform
# in the logarithm. Counting and users are multiples of Poisson's, and the walk is over the history.
_SIZES = np.log(
    [
        [1.0, 1.0, 4.0],
        [0.001, 0.05, 1.0],
        [0.001, 0.03, 1.0],
        [0.002, 0.1, 2.0],
        [0.1, 1.0, 5.0],
        [0.001, 0.02, 1.0],
        [0.001, 0.02, 1.0],
    ]
)


@dataclass(frozen=True)
class Observed:
    """Series over the same periods.

    Attributes:
        values: By series and period. They are NaN in a gap, and after the ``known`` periods.
        edges: The start of each period in days, and the end of the last.
        counted: Whether each series counts events, and is not a level such as the users.
    """

    values: Floats
    edges: Floats
    known: int
    counted: Sequence[bool]


@dataclass(frozen=True)
class Posterior:
    """Joint draws. Each array but the first has a row for each, and then one for each series.

    A series is expected to go on as the model's curve, times its level, times its season.

    Attributes:
        typical: The parameters whose curves are closest to the medians of the draws' curves.
        levels: The factor by which lasting noise has moved each series, by each period.
        seasons: The factor of the yearly pattern in each period.
        outcomes: The values that each period might have, with every sort of noise.
    """

    typical: Floats
    typical_variant: int
    parameters: Floats
    variants: Variants
    levels: Floats
    seasons: Floats
    outcomes: Floats


def draw_posterior(
    model: Model, observed: Observed, medians: Floats, spreads: Floats, variants: int = 1
) -> Posterior:
    """Return draws of a model's parameters and of its noise. The same data give the same draws.

    Args:
        model: The expected values in every period, known or not.
        observed: The data.
        medians: Those of the parameters' independent lognormal priors.
        spreads: The priors' standard deviations, of the logarithm.
        variants: How many forms the model has. They are equally likely beforehand.
    """
    rng, curve = np.random.default_rng(0), _Curve(model, medians, spreads, observed)
    forms = np.arange(_STARTS) % variants
    starts = (
        rng.standard_normal((_STARTS, len(medians))) * (np.arange(_STARTS) >= variants)[:, None]
    )
    noises = [_Noise(observed, at) for at in range(len(observed.values))]
    targets = [np.log(each.values + _OFFSET) for each in noises]
    for steps, chain in ((20, 300), (10, 1200)):
        weights = [each.whitening(each.sizes.mean(axis=0, keepdims=True)) for each in noises]
        starts, costs = curve.fit(starts, forms, targets, weights, 0.0, steps)
        best = costs.argmin(axis=0, keepdims=True)
        _learn_noise(curve, starts[best], forms[best], noises, targets, chain, rng)
    weights = [each.whitening(each.sizes.mean(axis=0, keepdims=True)) for each in noises]
    starts, costs = curve.fit(starts, forms, targets, weights, 0.0, 4)
    picked = rng.choice(_STARTS, DRAWS, p=softmax(-costs / 2))
    weights = [each.whitening(each.sizes) for each in noises]
    parts = [each.draw(rng) for each in noises]
    shaken = [x - each.total(part) for x, each, part in zip(targets, noises, parts, strict=True)]
    centres = rng.standard_normal((DRAWS, len(medians)))
    drawn, _ = curve.fit(starts[picked], forms[picked], shaken, weights, centres, 10)
    logs, means = curve.logs(drawn, forms[picked]), curve.means(drawn, forms[picked])
    for at, noise in enumerate(noises):
        noise.condition(parts[at], shaken[at] - logs[:, at, noise.seen], weights[at])
    factors = np.exp(np.stack(parts, axis=2).clip(-5, 5))  # by sort, draw, series and period
    spread = np.exp(2 * np.stack([each.sizes[:, _COUNTING, None] for each in noises], axis=1))
    outcomes = rng.gamma(means * factors[_FRESH:].prod(axis=0) / spread, spread)
    typical, form = curve.closest(logs, starts, forms)
    levels, seasons = factors[_WALK] * factors[_USERS], factors[_WAVE] * factors[_PEAKS]
    parameters = curve.parameters(drawn)
    return Posterior(typical, form, parameters, forms[picked], levels, seasons, outcomes)


class _Curve:
    """The model, as a function of points whose prior is the standard normal."""

    def __init__(self, model: Model, medians: Floats, spreads: Floats, observed: Observed) -> None:
        self._model, self._medians, self._spreads = model, medians, spreads
        self._seen = np.isfinite(observed.values)
        self._counted = np.array(observed.counted)[:, None]

    def parameters(self, points: Floats) -> Floats:
        return np.asarray(self._medians * np.exp(self._spreads * points))

    def means(self, points: Floats, forms: Variants) -> Floats:
        return np.maximum(self._model(self.parameters(points), forms), 0.0)

    def logs(self, points: Floats, forms: Variants) -> Floats:
        """Return the expected logarithms, which counting puts below those of the means."""
        means = self.means(points, forms)
        shifted = means + _OFFSET
        return np.asarray(np.log(shifted) - self._counted * means / (2 * shifted**2))

    def linearized(self, points: Floats, forms: Variants) -> tuple[Floats, Floats]:
        """Return the `logs`, and their derivatives along a further axis."""
        count, size, step = *points.shape, 1e-5
        moved = points[:, None] + step * np.eye(size + 1, size, -1)
        logs = self.logs(moved.reshape(-1, size), forms.repeat(size + 1))
        logs = logs.reshape(count, size + 1, *logs.shape[1:])
        return logs[:, 0], np.moveaxis(logs[:, 1:] - logs[:, :1], 1, -1) / step

    def fit(
        self,
        points: Floats,
        forms: Variants,
        targets: Sequence[Floats],
        weights: Sequence[Floats],
        centres: Floats | float,
        steps: int,
        seen: NDArray[np.bool_] | None = None,
    ) -> tuple[Floats, Floats]:
        """Return each point after some Levenberg-Marquardt steps, and its sum of squares.

        SciPy's solvers take one problem at a time, which is a hundred times slower here.
        """
        masks, (count, size) = self._seen if seen is None else seen, points.shape
        points, trial, costs = points.copy(), points, np.full(count, np.inf)
        slopes, curvatures = np.zeros((count, size, 1)), np.zeros((count, size, size))
        damping, unit = np.ones(count), np.eye(size)
        for _ in range(steps + 1):
            logs, derivatives = self.linearized(trial, forms)
            rows = [np.dstack([np.broadcast_to(unit, curvatures.shape), centres - trial])]
            for at, mask in enumerate(masks):
                misses = targets[at] - logs[:, at, mask]
                rows.append(weights[at] @ np.dstack([derivatives[:, at, mask], misses]))
            stacked = np.concatenate(rows, axis=1)
            products = stacked.swapaxes(1, 2) @ stacked
            better = products[:, -1, -1] < costs
            points[better], costs[better] = trial[better], products[better, -1, -1]
            slopes[better], curvatures[better] = (
                products[better, :-1, -1:],
                products[better, :-1, :-1],
            )
            damping *= np.where(better, 0.3, 8)
            step = np.linalg.solve(curvatures + damping[:, None, None] * unit, slopes)[..., 0]
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
            trial = (points + step).clip(-_FARTHEST, _FARTHEST)
        return points, costs

    def closest(self, logs: Floats, starts: Floats, forms: Variants) -> tuple[Floats, int]:
        """Return the parameters and the variant that follow the median of the draws' ``logs``.

        The first variant is taken, unless another follows it clearly better.
        """
        low, middle, high = np.quantile(logs, [0.16, 0.5, 0.84], axis=0)
        weights = [np.diag(1 / (each / 2 + 1e-3)) for each in high - low]
        everywhere = np.ones_like(self._seen)
        points, costs = self.fit(starts, forms, list(middle), weights, 0.0, 8, everywhere)
        best = (costs + _CLEARLY * (forms > 0)).argmin()
        return self.parameters(points[best]), int(forms[best])


class _Noise:
    """The noise of one series. Each sort is its size, times a matrix, times standard normals.

    Attributes:
        seen: The periods that have ``values``.
        sizes: Draws of the logarithm of each sort's standard deviation.
    """

    def __init__(self, observed: Observed, series: int) -> None:
        self.seen = np.isfinite(observed.values[series])
        self.values, self.sizes = observed.values[series, self.seen], _SIZES[None, :, 1]
        self._edges, self._counted = observed.edges - observed.edges[0], observed.counted[series]
        self._span = self._edges[observed.known]
        self.follow(np.interp(np.arange(len(self.seen)), np.flatnonzero(self.seen), self.values))

    def follow(self, means: Floats) -> None:
        """Shape each sort to the expected values."""
        lengths, shifted = np.diff(self._edges), means + _OFFSET
        times, so_far = self._edges[:-1] + lengths / 2, np.tri(len(means))
        fading = np.exp(-np.abs(times - times[:, None]) / min(_FADING, self._span / 10))
        smooth = np.exp(np.convolve(np.pad(np.log(shifted), 1, "edge"), [0.5, 0, 0.5], "valid"))
        turnover = np.abs(np.gradient(smooth)) + smooth * lengths / self._span
        harmonics = np.arange(1, _HARMONICS + 1)
        cycles = harmonics / YEAR
        waves = np.exp(2j * np.pi * np.outer(times, cycles)) * np.sinc(np.outer(lengths, cycles))
        waves = np.hstack([waves.real, waves.imag]) * (self._span >= SEASONAL_SPAN)
        self._shapes = [
            np.diag(np.sqrt(means + 0.5 if self._counted else np.full_like(means, 0.1)) / shifted),
            np.diag(np.sqrt(np.median(lengths) / lengths)),
            np.linalg.cholesky(fading),
            so_far * np.sqrt(lengths / self._span),
            so_far * np.minimum(np.sqrt(turnover) / smooth, 0.2),
            waves / np.tile(harmonics, 2) ** 2,
            waves / np.sqrt(_HARMONICS),
        ]
        # Near 0, a factor on the mean moves the shifted logarithm less.
        self._effects = np.tile((means / shifted)[self.seen], (len(self._shapes), 1))
        self._effects[_COUNTING] = 1
        self._seen_shapes = [
            effect[:, None] * shape[self.seen]
            for effect, shape in zip(self._effects, self._shapes, strict=True)
        ]
        self._covariances = np.array([each @ each.T for each in self._seen_shapes])

    def whitening(self, sizes: Floats) -> Floats:
        """Return for each row of sizes the matrix that makes the noise standard normal."""
        covariances = np.tensordot(np.exp(2 * sizes), self._covariances, 1)
        return np.linalg.inv(np.linalg.cholesky(covariances))

    def learn(self, misses: Floats, doubt: Floats, steps: int, rng: np.random.Generator) -> None:
        """Draw the sizes, given the ``misses`` of a curve whose own covariance is ``doubt``."""
        flat = self._covariances.reshape(len(_SIZES), -1)

        def log_likelihood(sizes: Floats) -> float:
            covariance = (np.exp(2 * sizes) @ flat).reshape(doubt.shape) + doubt
            root, solved, failed = dposv(covariance, misses)
            return -np.inf if failed else -np.log(root.diagonal()).sum() - misses @ solved / 2

        sizes, chain = self.sizes.mean(axis=0), []
        height, (least, _, most) = log_likelihood(sizes), _SIZES.T
        moves = rng.standard_normal((steps, len(sizes))) * (most - least)
        moves *= rng.choice([0, 0.05, 0.4], moves.shape, p=[0.5, 0.25, 0.25])
        for move, luck in zip(moves, rng.exponential(size=steps), strict=True):
            trial = least + (sizes + move - least) % (most - least)
            if (found := log_likelihood(trial)) > height - luck:
                sizes, height = trial, found
            chain.append(sizes)
        self.sizes = np.array(chain)[np.linspace(steps // 5, steps - 1, DRAWS).astype(int)]

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return noise that knows nothing of the data, by sort, draw and period."""
        parts = [rng.standard_normal((DRAWS, each.shape[1])) @ each.T for each in self._shapes]
        return np.asarray(np.exp(self.sizes.T)[..., None] * parts)

    def total(self, parts: Floats) -> Floats:
        """Return what all the sorts add to the logarithms of the values."""
        return np.asarray((parts[..., self.seen] * self._effects[:, None]).sum(axis=0))

    def condition(self, parts: Floats, left: Floats, weights: Floats) -> None:
        """Share out among the ``parts``, in place, what they and the curves have ``left`` over."""
        pulls = (weights.swapaxes(1, 2) @ (weights @ left[..., None]))[..., 0]
        for sort, shape in enumerate(self._shapes):
            variances = np.exp(2 * self.sizes[:, sort, None])
            parts[sort] += variances * (pulls @ self._seen_shapes[sort] @ shape.T)


def _learn_noise(
    curve: _Curve,
    point: Floats,
    form: Variants,
    noises: list[_Noise],
    targets: list[Floats],
    steps: int,
    rng: np.random.Generator,
) -> None:
    """Draw each series' sizes of noise, given what the prior and the others say of the curve."""
    ((logs,), (derivatives,)), (means,) = curve.linearized(point, form), curve.means(point, form)
    slopes = [derivatives[at, each.seen] for at, each in enumerate(noises)]
    misses = [targets[at] - logs[at, x.seen] + slopes[at] @ point[0] for at, x in enumerate(noises)]
    for noise, expected in zip(noises, means, strict=True):
        noise.follow(expected)
    for at, noise in enumerate(noises):
        precision, pull = np.eye(point.size), np.zeros(point.size)
        for other in set(range(len(noises))) - {at}:
            (weights,) = noises[other].whitening(noises[other].sizes.mean(axis=0, keepdims=True))
            weighted = weights @ slopes[other]
            precision += weighted.T @ weighted
            pull += weighted.T @ weights @ misses[other]
        reach = slopes[at] @ np.linalg.inv(precision)
        noise.learn(misses[at] - reach @ pull, reach @ slopes[at].T, steps, rng)

"""Seeded noisy variograms to fit, and SciPy's best of many starts on each, written without lsm."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares


def _spherical(h):
    h = np.minimum(h, 1)
    return 1.5 * h - 0.5 * h**3, 1.5 - 1.5 * h**2


def _cubic(h):
    h = np.minimum(h, 1)
    value = 7 * h**2 - 8.75 * h**3 + 3.5 * h**5 - 0.75 * h**7
    return value, 14 * h - 26.25 * h**2 + 17.5 * h**4 - 5.25 * h**6


# Each gives the variogram of unit sill and its derivative.
FAMILIES = {
    "Gaussian": lambda h: (-np.expm1(-h * h), 2 * h * np.exp(-h * h)),
    "Cubic": _cubic,
    "Exponential": lambda h: (-np.expm1(-h), np.exp(-h)),
    "Spherical": _spherical,
}
POWERS = {"pairs/distance": 1, "pairs/distance^2": 2, "pairs": 0, "cressie": 0}


def evaluate(families, vector, distance, bearing):
    """γ and its Jacobian. `vector` is the nugget, then each structure's sill, log scales and any angle."""
    gamma, columns = np.full_like(distance, vector[0]), [np.ones_like(distance)]
    for family, (sill, *shape) in zip(families, vector[1:].reshape(len(families), -1), strict=True):
        if bearing is None:
            h = distance * np.exp(-shape[0])
            rates = [-h]
        else:
            along, across = distance * np.cos(bearing - shape[2]), distance * np.sin(bearing - shape[2])
            first, second = np.exp(-2 * shape[0]), np.exp(-2 * shape[1])
            h = np.sqrt(first * along**2 + second * across**2)
            rates = [-first * along**2 / h, -second * across**2 / h, (first - second) * along * across / h]
        unit, slope = FAMILIES[family](h)
        gamma += sill * unit
        columns += [unit, *(sill * slope * rate for rate in rates)]
    return gamma, np.array(columns).T


def draw_vector(rng, count, directional, scales):
    sills = rng.dirichlet(np.ones(count + 1))
    rows = [sills[1:], *rng.uniform(*np.log(scales), (1 + directional, count))]
    rows += [rng.uniform(0, np.pi, count)] * directional
    return np.concatenate([sills[:1], np.array(rows).T.ravel()])


@dataclass
class Problem:
    """A variogram whose longest lag and height are about 1, and the units in which lsm is to see it."""

    seed: int
    distance: np.ndarray
    bearing: np.ndarray | None
    direction: np.ndarray
    gamma: np.ndarray
    pairs: np.ndarray
    candidates: list[str]
    weights: str
    length_unit: float
    value_unit: float

    @classmethod
    def draw(cls, seed):
        rng = np.random.default_rng(seed)
        directional, n_lags = bool(rng.random() < 0.4), rng.integers(8, 25)
        direction = np.repeat(np.arange(4 if directional else 1), n_lags)
        distance = (np.arange(len(direction)) % n_lags + rng.uniform(0.5, 0.7, len(direction))) / n_lags
        bearing = direction * np.pi / 4 if directional else None
        truth = list(rng.choice(list(FAMILIES), rng.integers(1, 4)))
        gamma = evaluate(truth, draw_vector(rng, len(truth), directional, (0.08, 1.2)), distance, bearing)[0]
        # Neighbouring classes share points, so their errors go together.
        noise = np.convolve(rng.normal(size=len(gamma) + 2), [0.4, 0.8, 0.4], "valid")
        gamma *= np.exp(rng.uniform(0.02, 0.15) * noise)
        pairs = rng.poisson(rng.uniform(100, 2000) * distance * (1.5 - distance)) + 1
        candidates = [truth, list(FAMILIES), list(rng.choice(list(FAMILIES), 2))][rng.integers(3)]
        weights, units = rng.choice(list(POWERS)), 10 ** rng.uniform(-6, 6, 2)
        return cls(seed, distance, bearing, direction, gamma, pairs, candidates, str(weights), *units)

    def scipy_cost(self, starts=20):
        """The lowest cost that `least_squares` reaches, within the bounds that lsm documents."""
        weights = self.pairs / self.distance ** POWERS[self.weights]
        roots = np.sqrt(
            weights / np.bincount(self.direction, weights)[self.direction] / (self.direction[-1] + 1)
        )
        last = {}

        def residuals(vector):
            gamma, jacobian = evaluate(self.candidates, vector, self.distance, self.bearing)
            if self.weights == "cressie":
                last["jacobian"] = (roots * self.gamma / gamma**2)[:, None] * jacobian
                return roots * (1 - self.gamma / gamma)
            last["jacobian"] = roots[:, None] * jacobian
            return roots * (gamma - self.gamma)

        directional, count = self.bearing is not None, len(self.candidates)
        sill = (0, 100 * np.average(self.gamma, weights=self.pairs))
        scale = np.log([0.1 * self.distance.min(), 10 * self.distance.max()])
        one = [sill, scale, scale, (-np.inf, np.inf)] if directional else [sill, scale]
        bounds, rng = np.transpose([sill, *one * count]), np.random.default_rng([1, self.seed])
        vectors = [draw_vector(rng, count, directional, (0.03, 2)) for _ in range(starts)]
        return min(
            least_squares(residuals, vector, lambda _: last["jacobian"], bounds, ftol=1e-6, max_nfev=150).cost
            for vector in vectors
        )

"""What the draws of a variable say. Each row of `ordered` holds the sorted draws of one variable."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..problem.distributions import Distribution

QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_TAIL = 0.0005  # left off a density's grid at each end, so that a stray draw does not stretch it
_CONSTANT = 1e-12  # a relative range that is only rounding
_KERNEL_WIDTHS = 4  # bandwidths; beyond them a Gaussian kernel is negligible
_MODE_GRID, _MODE_SMOOTHING = 400, 2.0  # a peak is a zero of the slope, which needs more smoothing
_FEWEST_BINS, _MOST_BINS = 5, 200  # for the Bhattacharyya coefficient; with more, their noise adds to it


def moments(ordered: Array) -> tuple[Array, Array, Array]:
    """The means, the standard deviations and the skewnesses, which are NaN for a constant."""
    size, mean = ordered.shape[1], ordered.mean(axis=1)
    offsets = ordered - mean[:, None]
    sd = np.sqrt(np.einsum("ij,ij->i", offsets, offsets) / max(size - 1, 1))
    offsets *= 1 / np.where(sd > 0, sd, np.nan)[:, None]
    return mean, sd, np.einsum("ij,ij,ij->i", offsets, offsets, offsets) / size


def quantiles(ordered: Array, shares: Sequence[float] | Array) -> Array:
    """As `numpy.quantile` gives them, without its search. There is a column for each share."""
    places = np.multiply(shares, ordered.shape[1] - 1)
    below = places.astype(int)
    low = ordered[:, below]
    found: Array = low + (places - below) * (ordered.take(below + 1, axis=1, mode="clip") - low)
    return found


def _histograms(ordered: Array, edges: Array) -> Array:
    """The last bin holds its upper edge too, and a bin without width holds the draws on its edge."""
    is_closed = np.diff(edges, prepend=np.nan) == 0
    is_closed[:, -1] = True
    edges = np.where(is_closed, np.nextafter(edges, np.inf), edges)
    return np.diff([draws.searchsorted(own) for draws, own in zip(ordered, edges)])


def shortest_intervals(ordered: Array, mass: float = 0.95) -> Array:
    """The two ends for each variable."""
    size = ordered.shape[1]
    span = min(int(mass * size), size - 1)
    starts = np.argmin(ordered[:, span:] - ordered[:, : size - span], axis=1)
    return np.take_along_axis(ordered, starts[:, None] + [0, span], axis=1)


def densities(ordered: Array, sd: Array, points: int, smoothing: float) -> tuple[Array, Array]:
    """Grids, and kernel estimates on them. Each is mirrored at its ends, so that a hard edge stays sharp."""
    low, lower_quartile, upper_quartile, high = quantiles(ordered, [_TAIL, 0.25, 0.75, 1 - _TAIL]).T
    varies, size = high - low > _CONSTANT * np.abs(high), ordered.shape[1]
    width = np.where(varies, (high - low) / points, 0.0)
    edges = low[:, None] + width[:, None] * np.arange(points + 1)
    counts, heights = _histograms(ordered, edges), np.ones((len(ordered), points))
    mirrored = np.hstack([counts[:, ::-1], counts, counts[:, ::-1]], dtype=float)
    spread = np.minimum(sd, (upper_quartile - lower_quartile) / 1.34)
    silverman = 0.9 * spread * size**-0.2  # the rule of thumb of Silverman (1986)
    bandwidths = np.maximum(0.5, smoothing * silverman / np.where(varies, width, np.inf))  # in bins
    radii = np.minimum(points - 1, (_KERNEL_WIDTHS * bandwidths).astype(int) + 1)
    middle = int(radii.max())
    kernels = np.exp(-0.5 * (np.arange(-middle, middle + 1) / bandwidths[:, None]) ** 2)
    for k, radius in zip(np.flatnonzero(varies).tolist(), radii[varies].tolist()):
        kernel = kernels[k, middle - radius : middle + radius + 1]
        near = mirrored[k, points - radius : 2 * points + radius]
        heights[k] = np.correlate(near, kernel / (kernel.sum() * size * width[k]))
    return edges[:, :-1] + width[:, None] / 2, heights


def modes(ordered: Array, sd: Array) -> Array:
    """The peak of each density."""
    grids, heights = densities(ordered, sd, _MODE_GRID, _MODE_SMOOTHING)
    peaks: Array = grids[np.arange(len(grids)), heights.argmax(axis=1)]
    return peaks


def _largest_gap(places: Array, expected: Array, size: int) -> Array:
    """Between a distribution function and the draws' own, which steps up at each of these ranks."""
    gap = places / size - expected
    largest: Array = np.maximum(gap.max(axis=-1) + 1 / size, -gap.min(axis=-1))
    return largest


def distances(ordered: Array, priors: Sequence[Distribution]) -> tuple[Array, Array]:
    """From the priors: Kolmogorov and Smirnov's, and one minus the Bhattacharyya coefficient.

    The first is sought on a coarse grid of ranks, and then at every draw where that leaves room for more.
    """
    size = ordered.shape[1]
    bins, stride = min(max(int(size**0.5 / 3), _FEWEST_BINS), _MOST_BINS), int(size ** (1 / 3))
    edges = quantiles(ordered, np.arange(bins + 1) / bins)
    coarse = np.append(np.arange(0, size - 1, stride), size - 1)
    points = np.hstack([edges, ordered[:, coarse]])
    at_edges, expected = np.hsplit(
        np.array([prior.cdf(own) for prior, own in zip(priors, points)]), [bins + 1]
    )
    products = _histograms(ordered, edges) / size * np.maximum(np.diff(at_edges), 0)
    gaps = _largest_gap(coarse, expected, size)
    most = np.maximum(coarse[1:] / size - expected[:, :-1], expected[:, 1:] - coarse[:-1] / size)
    between = np.minimum(coarse[:-1, None] + np.arange(stride), size - 1)
    for k, has_room in enumerate(most > gaps[:, None]):
        if len(fine := between[has_room].ravel()):
            gaps[k] = max(gaps[k], _largest_gap(fine, np.asarray(priors[k].cdf(ordered[k, fine])), size))
    return gaps, np.maximum(0, 1 - np.sqrt(products).sum(axis=1))

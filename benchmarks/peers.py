"""What people use today. Each peer takes training rows and returns a log-density function."""

import copy

import numpy as np
from scipy import special, stats
from scipy.spatial.distance import cdist
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits


class Whitening:
    def __init__(self, rows, *, full):
        covariance = np.atleast_2d(np.cov(rows.T))
        root = np.linalg.cholesky(covariance if full else covariance * np.eye(len(covariance)))
        self._mean, self._matrix = rows.mean(axis=0), np.linalg.inv(root).T
        self.log_det = np.linalg.slogdet(self._matrix)[1]

    def __call__(self, rows):
        return (rows - self._mean) @ self._matrix


def scipy_kde(rows):
    estimate = stats.gaussian_kde(rows.T)
    return lambda points: estimate.logpdf(points.T)


def cv_kde(rows):
    """Leave-one-out likelihood chooses one of 25 bandwidths, and a full or a diagonal metric."""
    count, n = rows.shape

    def log_density(squared, width, white):
        sums = special.logsumexp(squared / (-2 * width**2), axis=1)
        return sums - np.log(count) - n * np.log(width * np.sqrt(2 * np.pi)) + white.log_det

    tried = []
    for white in (Whitening(rows, full=False), Whitening(rows, full=True)):
        squared = cdist(white(rows[:1000]), white(rows), "sqeuclidean")
        np.fill_diagonal(squared, np.inf)
        tried += [
            (log_density(squared, w, white).mean(), w, white) for w in np.geomspace(0.005, 1.5, 25)
        ]
    _, width, white = max(tried, key=lambda entry: entry[0])
    return lambda points: np.concatenate(
        [
            log_density(cdist(white(part), white(rows), "sqeuclidean"), width, white)
            for part in np.array_split(points, 20)
        ]
    )


def cv_gmm(rows):
    """Three folds choose the size and the ridge of scikit-learn's mixture."""
    white = Whitening(rows, full=False)
    sizes = [size for size in (1, 2, 3, 5, 8, 12, 20, 32, 64) if 20 * size <= len(rows)]
    choices = {"n_components": sizes, "reg_covar": [1e-6, 1e-4, 1e-2]}
    with threadpool_limits(1):  # on tables this narrow, more threads make it slower
        best = GridSearchCV(GaussianMixture(random_state=0), choices, cv=3).fit(white(rows))
    return lambda points: best.score_samples(white(points)) + white.log_det


def spline_flow(rows):
    """zuko's neural spline flow, by Adam. An eighth of the rows decays the rate and stops it."""
    import torch  # noqa: PLC0415  (several GB, and no other peer needs it)
    import zuko  # noqa: PLC0415

    torch.manual_seed(0)
    white = Whitening(rows, full=True)
    held, fitted = torch.tensor(white(rows)).float().tensor_split([len(rows) // 8])
    flow = zuko.flows.NSF(rows.shape[1], transforms=4, hidden_features=(64, 64))
    adam = torch.optim.Adam(flow.parameters(), 2e-3)
    decay = torch.optim.lr_scheduler.ReduceLROnPlateau(adam, factor=0.3, patience=6)
    losses, kept = [], None
    while len(losses) < 150 and (not losses or len(losses) - np.argmin(losses) <= 21):
        for batch in fitted[torch.randperm(len(fitted))].split(min(256, len(fitted) // 10)):
            adam.zero_grad()
            flow().log_prob(batch).mean().neg().backward()
            torch.nn.utils.clip_grad_norm_(flow.parameters(), 5.0)
            adam.step()
        with torch.no_grad():
            losses.append(-flow().log_prob(held).mean().item())
        decay.step(losses[-1])
        if losses[-1] == min(losses):
            kept = copy.deepcopy(flow.state_dict())
    flow.load_state_dict(kept)

    @torch.no_grad()
    def log_density(points):
        return flow().log_prob(torch.tensor(white(points)).float()).numpy() + white.log_det

    return log_density


PEERS = {"scipy-kde": scipy_kde, "cv-kde": cv_kde, "cv-gmm": cv_gmm, "spline-flow": spline_flow}

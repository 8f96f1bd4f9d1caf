"""Distributions with known densities."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import densiflow


def ring(count, seed):
    """The 2013 paper's equation (4.1): points, and their log-density."""
    rng = np.random.default_rng(seed)
    angle, radius = stats.truncnorm(-np.pi, np.pi), stats.norm(1, 0.1)
    r = radius.rvs(3 * count + 50, random_state=rng)
    r = r[rng.random(len(r)) < r / 2][:count]  # the plane's area element favours larger radii
    theta = angle.rvs(count, random_state=rng)
    return np.c_[r * np.cos(theta), r * np.sin(theta)], angle.logpdf(theta) + radius.logpdf(r)


def banana(count, seed, pairs=1):
    """x1 = x0^2 + noise, so x0 given x1 has two modes."""
    e = np.random.default_rng(seed).normal(size=(count, 2 * pairs))
    x = e.copy()
    x[:, 1::2] = e[:, ::2] ** 2 + 0.5 * e[:, 1::2]
    return x, stats.norm.logpdf(e).sum(axis=1) + pairs * np.log(2)


def two_groups(count, seed):
    """Equal shares of N(1, 1) and N(5, 1): values, and each one's group."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(0, 2, count)
    return rng.normal(1 + 4 * labels), labels


def integral(model, ranges, size):
    """The midpoint rule over a box."""
    edges = [np.linspace(low, high, size + 1) for low, high in ranges]
    points = np.stack(np.meshgrid(*[(e[1:] + e[:-1]) / 2 for e in edges], indexing="ij"), axis=-1)
    volume = np.prod([e[1] - e[0] for e in edges])
    return np.exp(model.log_density(points.reshape(-1, len(ranges)))).sum() * volume


def codes(holder):
    return [notice.code for notice in holder.warnings]


def visits(patients, seed):
    """Invented patients. `pressure` has each one's own effect, of deviation 10, and noise of 3."""
    rng = np.random.default_rng(seed)
    patient = np.arange(patients).repeat(rng.integers(2, 9, patients))
    visit = pd.Series(patient).groupby(patient).cumcount().to_numpy()
    gaps = np.where(visit, 1 + rng.poisson(20, len(patient)), rng.integers(300, size=len(patient)))
    days = pd.Series(gaps).groupby(patient).cumsum()
    columns = {
        "patient_id": [f"P{7919 * (k + 10_000 * seed) % 10**6:06}" for k in patient],
        "height": rng.normal(170, 9, patients).round(3)[patient],
        "ward": rng.choice(["north", "south", "west"], patients)[patient],
        "seen": (pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")).astype(str),
        "visit": visit + 1,
        "pressure": (rng.normal(120, 10, patients)[patient] + rng.normal(0, 3, len(patient))).round(
            1
        ),
    }
    return pd.DataFrame(columns)


def readings(hours, seed):
    """An invented sensor: a daily wave of height 5, and an autoregression of coefficient 0.9."""
    noise = signal.lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(0, 0.4, hours))
    wave = 5 * np.sin(2 * np.pi * np.arange(hours) / 24)
    times = pd.date_range("2024-03-01", periods=hours, freq="h").astype(str)
    return pd.DataFrame({"time": times, "warmth": (15 + wave + noise).round(2)})


def typed(rows, types="auto", **options):
    return densiflow.fit(rows, {"name": "auto", "effort": "fast"}, types=types, **options)


def seeds(usual, every):
    """Those beyond the `usual` count are marked as slow."""
    return [pytest.param(k, marks=[pytest.mark.slow] if k >= usual else []) for k in range(every)]


def ledger(count, seed):
    """Invented sales, held together by formulas, a lookup, an ordering and a skip."""
    rng = np.random.default_rng(seed)
    towns = ["Altbach", "Brunnau", "Dorfen", "Eschweil", "Falkau", "Gerlitz", "Haslach", "Immental"]
    town, is_returned = rng.integers(8, size=count), rng.random(count) < 0.2
    price, quantity = rng.lognormal(3, 0.6, count).round(2), rng.integers(1, 10, count)
    discount = rng.choice([0, 0.1, 0.25], count)
    net = (price * quantity * (1 - discount)).round(2)
    tax = (0.19 * net).round(2)
    billed = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(365, size=count), "D")
    columns = {
        "town": np.array(towns)[town],
        "region": np.array(["north", "east", "south", "west"])[town % 4],
        "price": price,
        "quantity": quantity,
        "discount": discount,
        "net": net,
        "tax": tax,
        "gross": (net + tax).round(2),
        "billed": billed,
        "paid": billed + pd.to_timedelta(rng.geometric(0.1, count) - 1, "D"),
        "returned": np.where(is_returned, "yes", "no"),
        "reason": np.where(is_returned, rng.choice(["damaged", "late"], count), None),
    }
    return pd.DataFrame(columns)


def ledger_text():
    return ledger(300, 0).to_csv(index=False, float_format="%.2f")


LEDGER_SLIPS = {(10, "gross"): "9{}".format, (20, "town"): lambda text: text[:2] + text[3:]}


def spoiled_ledger():
    """`ledger_text`, with a wrong total and a misspelt town."""
    header, *rows = (line.split(",") for line in ledger_text().splitlines())
    for (row, name), spoil in LEDGER_SLIPS.items():
        rows[row][header.index(name)] = spoil(rows[row][header.index(name)])
    return "".join(",".join(cells) + "\n" for cells in (header, *rows))

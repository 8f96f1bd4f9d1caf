"""Writes orders.csv: half a year of an invented shop's orders, with blanks and three typos.

Always, total = price + shipping - discount, and no order is delivered before it is placed.
"""

import csv
import io
from pathlib import Path

import numpy as np

ROWS = 600
BY_WEEKDAY = np.array([5, 4.5, 4, 4, 3, 1, 1.5])  # from Monday
PRODUCTS = np.array(["books", "coffee", "plants", "tools"])
UNIT_PRICE, UNIT_WEIGHT = np.array([14, 9, 22, 38]), np.array([0.45, 0.27, 2.1, 1.2])
FURTHER_ITEMS = np.array([1.5, 3.5, 0.8, 0.5])
REGIONS, DAYS_AWAY = np.array(["city", "country", "islands"]), np.array([0, 1, 4])

rng = np.random.default_rng(3)
days = np.arange(26 * 7)
chances = BY_WEEKDAY[days % 7]
ordered = np.datetime64("2025-01-06") + np.sort(rng.choice(days, ROWS, p=chances / chances.sum()))
product = rng.choice(4, ROWS, p=[0.35, 0.3, 0.2, 0.15])
region = rng.choice(3, ROWS, p=[0.55, 0.33, 0.12])
express = rng.random(ROWS) < np.array([0.15, 0.25, 0.5])[region]
items = 1 + rng.poisson(FURTHER_ITEMS[product])
weight = (items * UNIT_WEIGHT[product] * rng.lognormal(0, 0.08, ROWS)).round(2)
price = (items * UNIT_PRICE[product] * rng.lognormal(0, 0.12, ROWS)).round(2)
rate = (1 + 0.3 * region) * np.where(express, 1.8, 1) * rng.lognormal(0, 0.05, ROWS)
shipping = ((3 + 0.9 * weight) * rate).round(2)
discount = np.where(rng.random(ROWS) < 0.25, price * rng.uniform(0.05, 0.2, ROWS), 0).round(2)
delivered = ordered + DAYS_AWAY[region] + rng.poisson(np.where(express, 0.7, 3))

columns = {
    "order_id": [f"A-{1001 + row}" for row in range(ROWS)],
    "ordered": ordered,
    "product": PRODUCTS[product],
    "region": REGIONS[region],
    "service": np.where(express, "express", "standard"),
    "items": items,
    "weight_kg": weight,
    "price": price,
    "shipping": shipping,
    "discount": discount,
    "total": price + shipping - discount,
    "delivered": delivered,
}
cells = {
    name: [f"{value:.2f}" if isinstance(value, float) else str(value) for value in values]
    for name, values in columns.items()
}
for name, share in {"region": 0.04, "weight_kg": 0.06, "delivered": 0.03}.items():
    for row in np.flatnonzero(rng.random(ROWS) < share):
        cells[name][row] = ""

cells["weight_kg"][136] = f"{10 * weight[136]:.2f}"  # A-1137: a slipped decimal point
cells["items"][310] = 2 * cells["items"][310]  # A-1311: a key struck twice
cells["delivered"][451] = str(delivered[451] + 61)  # A-1452: the wrong month

text = io.StringIO()
csv.writer(text, lineterminator="\n").writerows([cells, *zip(*cells.values(), strict=True)])
here = Path(__file__).parent
# The dashboard offers the table too, and an installed package has no examples folder.
for folder in (here, here.parent / "service/densiflow_service/dashboard/static"):
    (folder / "orders.csv").write_text(text.getvalue())

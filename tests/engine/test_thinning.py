"""A blend keeps the flows that it needs, and no more."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import densiflow
from densiflow._continuous.densities import Flow
from densiflow._continuous.maps import Rosenblatt, Scale
from densiflow._methods.auto.thinning import Term, blend_of, joined, thinned

COLUMNS = 100  # so that a flow's cost is well above that of a call


def gaussian(weight, shift, *before):
    mixture = Rosenblatt(np.ones(1), shift * np.eye(COLUMNS)[:1], np.eye(COLUMNS)[None])
    return Term(weight, Flow.of(*before, mixture), {f"at {round(shift)}": 1.0})


def test_folds_that_agree_become_one_and_those_that_differ_stay():
    terms = [gaussian(0.1, shift) for shift in (*np.linspace(-0.02, 0.02, 7), 5.99, 6.0, 6.01)]
    kept = thinned(terms, [], 0.01, np.random.default_rng(0))
    weights = {label: term.weight for term in kept for label in term.members}
    assert len(kept) == 2
    assert weights == pytest.approx({"at 0": 0.7, "at 6": 0.3}, abs=0.05)


def test_a_fit_to_all_the_rows_stands_in_for_its_folds():
    centre = gaussian(1.0, 0.0)
    folds = [gaussian(0.5, -0.25), gaussian(0.5, 0.25)]  # either alone would lose 0.03
    [kept] = thinned(folds, [centre], 0.005, np.random.default_rng(0))
    assert kept.flow is centre.flow


def test_mixtures_behind_the_same_maps_are_joined_with_no_change():
    shared = Scale(np.ones(COLUMNS), np.full(COLUMNS, 2.0))
    terms = [gaussian(0.2, 0, shared), gaussian(0.5, 3, shared), gaussian(0.3, 1)]
    points = np.random.default_rng(0).normal(size=(20, COLUMNS))
    assert len(joined(terms)) == 2
    assert_allclose(
        blend_of(joined(terms)).log_density(points), blend_of(terms).log_density(points), 1e-12
    )


def test_a_simple_table_keeps_fewer_flows_than_one_member_has_folds():
    model = densiflow.fit(np.random.default_rng(0).normal(size=(1000, 12)) @ np.tri(12))
    assert len(model.maps()["inner"]["members"]) < model.details["folds"]

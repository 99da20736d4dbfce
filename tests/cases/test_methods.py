"""Changing `pbe.method` alone, on the grid that the case then gets."""

import numpy as np
import pytest

import pyocryst as pc

COOLED = {"inputs.F_feed": 3.5e-5, "inputs.F_jacket_1": 6e-6, "inputs.F_jacket_2": 6e-6}
UNSEEDED = {"feed.seeds": "none", "material.nucleation": "1e8 * S**2", "crystallizer.recycle": 0.3}


@pytest.mark.parametrize("method", ["qmom", "finite-volume", "ocfe", "monte-carlo"])
@pytest.mark.parametrize(
    ("name", "changes"), [("two-stage-msmpr", COOLED), ("single-stage-msmpr", UNSEEDED), ("k2so4-batch", {})]
)
def test_every_method_agrees_with_the_exact_moments(name, changes, method):
    exact, found = (
        pc.load_case(name, {**changes, "pbe.method": m, "pbe.particles": 4000}).plant().run(15)
        for m in ("smom", method)
    )
    assert found["L43"][5:].tolist() == pytest.approx(exact["L43"][5:].tolist(), rel=0.02)
    assert found.filter(like="overflow").to_numpy().max(initial=0) < 1e-4


@pytest.mark.parametrize(
    ("keys", "ratio", "classes"),
    [
        ({"pbe.agglomeration": "hounslow-litster"}, 2 ** (1 / 9), 50),
        ({"pbe.q": 1}, 2 ** (1 / 3), 17),
        ({"pbe.classes": 10}, (1411 / 30) ** 0.1, 10),
    ],
)
def test_grid_keys_give_the_grid_that_they_describe(keys, ratio, classes):
    case = pc.load_case("tubular", {**keys, "crystallizer.cells": 1})
    edges = case.distribution(case.plant()).edges
    assert edges == pytest.approx(30e-6 * ratio ** np.arange(classes + 1))


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        (
            "tubular",
            {"pbe.method": "smom"},
            'pbe.method: SMOM does not close with agglomeration; set pbe.method = "qmom"',
        ),
        (
            "tubular",
            {"pbe.method": "qmom"},
            'control.track.d50: QMOM keeps no distribution; use L43, or set pbe.method = "f',
        ),
        ("tubular", {"pbe.method": "monte-carlo"}, "pbe.method: Monte Carlo is not for the NLP"),
        ("tubular", {"pbe.scheme": "weno"}, 'pbe.scheme: "weno" is unknown; did you mean "weno5"'),
        ("tubular", {"pbe.max_size": 60e-6}, "lies off the grid"),
        ("tubular", {"pbe.classes": 1500}, "pbe.classes: 22,500,000 pairs of classes exceed the limit"),
        ("tubular", {"material.kernel": "browninan"}, 'material.kernel: .* did you mean "brownian"'),
        ("tubular", {"material.dissolution": "1e-5 * S**1.5"}, r"material.dissolution: .* write \(-S\)\*\*power"),
        ("k2so4-batch", {"feed.temperature": 300}, "inputs.F_feed: this input is missing; add F_feed"),
        (
            "k2so4-batch",
            {"crystallizer.UA": 5},
            "crystallizer.volume: a batch that exchanges heat through a wall needs its volume",
        ),
    ],
)
def test_a_combination_that_cannot_work_says_why(name, changes, message):
    with pytest.raises(pc.InputError, match=message):
        pc.load_case(name, changes).check_control()

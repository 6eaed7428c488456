"""The JSON Schema accepts what the reader accepts, and flags mistakes of form."""

import json

import pytest
import yaml
from jsonschema import Draft7Validator
from support.spec_samples import edited, load, workspace  # noqa: F401

from lowfilt_study.errors import InputError
from lowfilt_study.spec import json_schema

STD = "std: [0.7, sqrt(eps)]"


def complaints(data):
    return [error.message for error in Draft7Validator(json_schema()).iter_errors(data)]


def test_the_schema_is_json_and_valid():
    Draft7Validator.check_schema(json.loads(json.dumps(json_schema(), allow_nan=False)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("100", "100"),
        ("100", "200*sqrt(eps)\nburn_in: 0\nstep: eps/10\npaths: 50\nseed: 1\nmax_steps: 1e13"),
        ("100", "100\nname: 7\nagainst: K\nnorms: [1, 3/2]"),
        ("100", "100\nstep:\nagainst:"),
        ("{from: 1e-3, to: 1e-6, count: 4}", "[0.1, 1e-2]"),
        ("{from: 1e-3, to: 1e-6, count: 4}", "0.1"),
        ("[0, 1]", "[[1, 0, x1], [0, 2, 3]]\n  shared_diffusion: [0, 1]\n  observation_noise: eps"),
        (STD, "covariance: [[1, 0], [0, eps]]"),
        (STD, "std: null, covariance: [[1, 0], [0, eps]]"),
        ("level: 2*G", "flag: true, size: 10, gain: [1/eps, x1]"),
        ("level: 2*G", "flag: 'yes'"),
        ("level: 2*G", "flag: 'True'"),
        ("M: probe", "M: PROBE"),
        ("100", "100\nname: true"),
        ("[0.5, 0.8]", "0.5"),
        ("rates: [3/4, 1/4]", "at_least: [null, 1], against: K, norm: 4, where: {G: 0.5}"),
        ("\n  - {filter: M, rates: [3/4, 1/4]}", " {filter: M, rates: [1, 1], below: 0.1}"),
        ("\n  - {filter: M, rates: [3/4, 1/4]}", " []"),
    ],
)
def test_what_the_reader_accepts_is_valid(old, new):
    text = edited(old, new)
    assert complaints(json.loads(json.dumps(load(text).document))) == []
    assert complaints(yaml.safe_load(text)) == []


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("horizon", "horizn"),
        ("100", "[1, 2]"),
        ("  diffusion: [0, 1]\n", ""),
        ("[x1, x2]", "[x1, t]"),
        (STD, "std: null"),
        (STD, f"{STD}, covariance: [[1, 0], [0, 1]]"),
        ("M: probe", "M: prob"),
        ("M: probe", "M: fussy"),
        ("level: 2*G", "levle: 1"),
        ("level: 2*G", "flag: maybe"),
        (", count: 4", ""),
        ("  diffusion: [0, 1]\n", "  diffusion: [0, 1]\n  interval: 1\n"),
        ("  diffusion: [0, 1]\n", "  diffusion: [0, 1]\n  measurements: {std: 1}\n"),
        (STD, "law: ['normal(0, 1)', 'normal(0, 1)']"),
        ("level: 2*G", "assumes: {initial: {std: [1, 1], covariance: [[1, 0], [0, 1]]}}"),
        ("  K: {", "  signal: {"),
        ("100", "100\nname: a/b"),
        ("filter: M", "filter: M, within: 0.1"),
        ("filter: M", "filter: M, at_least: [1, 1]"),
    ],
)
def test_both_refuse_a_mistake_of_form(old, new):
    text = edited(old, new)
    with pytest.raises(InputError):
        load(text)
    assert complaints(yaml.safe_load(text))

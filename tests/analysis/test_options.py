"""An option is declared once, and every way in has it."""

import inspect

import pytest

import qfmct_jax as qf
from qfmct_jax.cli import main
from qfmct_jax.cli.config import Analysis
from qfmct_jax.options import DEFAULTS

SCENARIO = {"scenario": {"responses": 2}, "runs": 2, "n_resamples": 199}


def test_the_signature_of_compare_is_the_declaration():
    _, *keywords = inspect.signature(qf.compare).parameters.values()
    assert {keyword.name: keyword.default for keyword in keywords} == DEFAULTS
    assert all(f"{name}:" in qf.compare.__doc__ for name in DEFAULTS)


def test_each_option_is_a_flag_a_key_and_a_setting():
    assert set(DEFAULTS) <= set(inspect.signature(main.compare).parameters)
    assert set(DEFAULTS) - set(Analysis.model_fields) == {"progress"}
    settings = qf.compare(qf.skulls(), "epoch", "mb", n_resamples=999).settings
    assert set(DEFAULTS) - set(settings) == {"batch_size", "max_memory", "progress"}


def test_planning_takes_every_option_at_its_default():
    assert len(qf.power([9, 9], **DEFAULTS | SCENARIO))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("dtype", "float32", "option dtype is for compare alone"),
        ("covariates", "age", "option covariates is for pilot data"),
        ("transform", "log", "option transform is for pilot data"),
        ("per_responses", True, "Did you mean 'per_response'"),
    ],
)
def test_planning_refuses_the_others_by_name(name, value, message):
    with pytest.raises(qf.InputError, match=message):
        qf.power([9, 9], **SCENARIO, **{name: value})

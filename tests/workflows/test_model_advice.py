"""What `check` says of the cheaper field models."""

import pytest
from support.cases import plain_deck

import vmdg
from vmdg.workflows.check import check_deck


@pytest.mark.parametrize(("case", "model"), [("thruster", "electrostatic"), ("ion-beam", "hybrid")])
def test_a_model_that_would_serve_is_named_with_its_saving(case, model):
    advice = check_deck(plain_deck(case))["field model"]
    assert f'fields.model = "{model}"' in advice and "times fewer updates" in advice


@pytest.mark.parametrize("name", ["weibel", "whistler", "thruster"])
def test_none_is_offered_where_induction_matters_or_one_is_in_use(name):
    assert "field model" not in check_deck(vmdg.load_deck(name))

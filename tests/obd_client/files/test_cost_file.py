from pathlib import Path

import pytest

from obd_client.cost import BUILT_IN_MODELS, REFERENCE_RATE, ElectricModel
from obd_client.errors import InputError
from obd_client.files.cost_file import read_cost_model


def model_from(tmp_path, text):
    (tmp_path / "car.toml").write_text(text)
    return read_cost_model(tmp_path / "car.toml")


def test_both_kinds_are_read(tmp_path):
    petrol = model_from(tmp_path, 'kind="average_speed"\na=2532.4\nb=68.842\nc=-0.43167\nd=0.0066776')
    assert petrol == BUILT_IN_MODELS["R014"].cost_model()
    assert model_from(tmp_path, 'kind="electric"\nmass_kg=1800') == ElectricModel(mass_kg=1800).cost_model()


def test_a_file_of_version_1_keeps_its_curve_and_takes_the_reference_cars_rate():
    model = read_cost_model(Path(__file__).with_name("released_cost_model_1.toml"))
    assert (model.cost(53), model.rate) == (pytest.approx(78.05, abs=0.01), REFERENCE_RATE)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a=1", "kind: is missing"),
        ('kind="electrc"', "Did you mean 'electric'"),
        ('kind="electric"\nmas_kg=1', "Did you mean 'mass_kg'"),
        ('kind="average_speed"', "a: Field required"),
        ('kind="average_speed"\na=nan', "a: "),
        ('version=3\nkind="electric"\ngears=2', "Upgrade sumo-hil"),
        ('kind="average_speed"\na=1\nhard_acceleration=1', "needs speeding_up"),
        ("kind=", "not valid TOML"),
        # f'' = 2a/s³ + 2d changes sign at 100 km/h.
        ('kind="average_speed"\na=1000\nd=-0.001', r"not convex between 100\.\d and 130\.0 km/h"),
    ],
)
def test_a_bad_model_is_refused_with_its_place(tmp_path, text, words):
    with pytest.raises(InputError, match=rf"car\.toml: .*{words}"):
        model_from(tmp_path, text)

"""The channel as a unit: plug flow, hydraulics, oxygen, a user's own film, and how results show it."""

import math

import pytest
from scipy.optimize import brentq

import eqmodel as eq
from eqmodel.files.kinetics_file import kinetics_from_dict

# A pollutant that decays at first order in the water, and at first order on the wall.
DECAY = {
    "components": {
        "A": {"unit": "mg N/L", "phase": "soluble", "N": 1},
        "O": {"unit": "mg O2/L", "phase": "soluble"},
        "gas": {"unit": "mg N/L", "phase": "untracked", "N": 1},
    },
    "oxygen": "O",
    "parameters": {"k": 0.5, "kw": 0.02},
    "processes": {
        "decay": {"rate": "k * A", "stoichiometry": {"A": -1, "gas": "?"}},
        "wall decay": {"rate": "kw * A", "stoichiometry": {"A": -1, "gas": "?"}, "film": True},
    },
    "composites": {"NH4": "A", "NOx": 0, "TN": "A"},
    "time_unit": "h",
}
SHAPE = {"length": 500, "width": 0.5, "slope": 0.002}
FLOW, DEPTH = 1200, 0.2
# Rate in the water, rate on the wall, both times the retention time.
HOURS = 24 * 500 * 0.5 * DEPTH / FLOW
IN_WATER, ON_WALL = 0.5 * HOURS, 0.02 * (0.5 + 2 * DEPTH) / (0.5 * DEPTH) * HOURS


def once_through(kinetics=DECAY, flow=FLOW, signals=None, **fields):
    return eq.Plant(
        kinetics=kinetics,
        settings={"n": 10},
        signals=signals or {},
        units={
            "influent": eq.Influent(flow=flow, concentrations={"A": 10}),
            "pipe": eq.Channel(inlets="influent", segments="n", **SHAPE | fields),
            "effluent": eq.Outlet(inlets="pipe"),
        },
    )


def test_the_segments_converge_to_plug_flow():
    plant, exact = once_through(depth=DEPTH), 10 * math.exp(-IN_WATER - ON_WALL)
    coarse, fine = (eq.steady(plant, settings={"n": n}) for n in (20, 40))
    assert coarse["effluent.A"] == pytest.approx(10 / (1 + (IN_WATER + ON_WALL) / 20) ** 20, rel=1e-8)
    assert 2 * fine["effluent.A"] - coarse["effluent.A"] == pytest.approx(exact, rel=2e-4)
    assert fine["film_share.A"] == pytest.approx(100 * ON_WALL / (IN_WATER + ON_WALL))


def test_oxygen_enters_at_the_inlet_and_through_the_surface():
    result = eq.steady(once_through(depth=DEPTH, inlet_aeration=0.25, DO_saturation=9))
    speed = FLOW / 86400 / (0.5 * DEPTH)
    hourly = 0.86 * (1 + 0.2 * speed**2 / (9.81 * DEPTH)) * (0.002 * speed) ** (3 / 8) / DEPTH
    assert result["pipe.start.O"] == pytest.approx(9 / 4)
    assert result["pipe.O"] == pytest.approx(9 - 0.75 * 9 / (1 + hourly * HOURS / 10) ** 10, rel=1e-5)


def test_the_depth_follows_mannings_formula():
    def flow(depth):
        return 86400 * 0.5 * depth * (0.5 * depth / (0.5 + 2 * depth)) ** (2 / 3) * math.sqrt(0.002) / 0.013

    result = eq.steady(once_through(roughness=0.013))
    assert result["pipe.depth"] == pytest.approx(brentq(lambda depth: flow(depth) - FLOW, 1e-3, 1), rel=1e-7)


def test_a_changing_level_stores_water_and_loses_no_nitrogen():
    surge = eq.Series(times=[0, 0.01, 0.012], values=[1, 1, 4])
    run = eq.simulate(once_through(flow=f"{FLOW} * surge", signals={"surge": surge}, roughness=0.013), days=0.03)
    depths = run.series["pipe.depth"]
    stored = 500 * 0.5 * (depths[-1] - depths[0])
    assert stored > 10
    assert (run["influent.Q"] - run["effluent.Q"]) * 0.03 == pytest.approx(stored, rel=1e-3)
    assert abs(run.balances["N"].error) < 1e-3


def test_an_activated_sludge_channel_equals_tanks_in_series():
    def works(basin):
        units = {
            "influent": eq.Influent(flow=1000, analysis={"COD": 400}),
            "basin": basin,
            "wastage": eq.Wastage(inlets="basin", sludge_age=15),
            "settler": eq.IdealSettler(inlets="wastage.rest", underflow=1000),
            "effluent": eq.Outlet(inlets="settler.overflow"),
            "waste": eq.Outlet(inlets="wastage.waste"),
        }
        return eq.steady(eq.Plant(kinetics="asm1", units=units))

    common = {"inlets": ["influent", "settler.underflow"], "KLa": 120, "surface_KLa": 0}
    channel = works(eq.Channel(length=50, width=4, depth=4, slope=1e-4, segments=4, **common))
    tanks = works(eq.TankSeries(volume=800, count=4, **common))
    for name in ("effluent.NH4", "effluent.NOx", "solids", "aeration_energy"):
        assert channel[name] == pytest.approx(tanks[name], rel=1e-6)


def test_a_result_tabulates_and_draws_the_channel(tmp_path):
    plant = once_through(depth=DEPTH)
    result = eq.steady(plant)
    table = result.table("along pipe")
    assert table["distance (m)"].tolist() == pytest.approx(range(0, 501, 50))
    assert table["NH4 (mg/L)"].iloc[[0, -1]].tolist() == pytest.approx([10, result["effluent.A"]])
    assert result.plot("A").axes[0].lines[0].get_ydata()[-1] == pytest.approx(result["effluent.A"])
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "plug flow" in page and "Ammonium along pipe" in page
    plant.save(tmp_path / "plant.toml")
    assert eq.steady(tmp_path / "plant.toml").values == pytest.approx(result.values)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "either depth or roughness"),
        ({"depth": 1, "roughness": 0.01}, "either depth or roughness"),
        ({"depth": 0}, "pipe.depth .* must be above zero"),
        ({"depth": 1, "slope": 0}, "pipe.slope .* must be above zero"),
        ({"depth": 1, "film": 2}, "pipe.film"),
        ({"depth": "3 kg"}, "cannot convert"),
        ({"depth": 1, "film": 1, "kinetics": DECAY | {"processes": {"decay": DECAY["processes"]["decay"]}}}, "no film"),
        ({"depth": 1, "inlet_aeration": 0.1, "kinetics": DECAY | {"oxygen": None}}, "no dissolved oxygen"),
    ],
)
def test_an_impossible_channel_is_refused(fields, message):
    with pytest.raises(eq.InputError, match=message):
        eq.steady(once_through(**fields))


@pytest.mark.parametrize(
    ("substance", "film", "message"), [("A", False, "only a film process"), ("gas", True, "soluble component 'gas'")]
)
def test_a_misplaced_flux_is_refused(substance, film, message):
    keys = ("max_rate", "half_saturation", "biomass_yield", "decay", "density", "D_water", "D_film")
    changes = {
        "fluxes": {"J": {"substance": substance, **dict.fromkeys(keys, 1)}},
        "processes": {"uptake": {"rate": "J", "stoichiometry": {"A": -1, "gas": 1}, "film": film}},
    }
    with pytest.raises(eq.InputError, match=message):
        kinetics_from_dict(DECAY | changes, "mine")


def test_false_removes_what_a_base_inherits():
    plant = eq.Plant(
        base="sewer-oxygen", settings={"H": False, "n": 2}, units={"channel": {"depth": False, "roughness": 0.0116}}
    )
    assert "H" not in plant.settings
    assert eq.steady(plant)["channel.depth"] == pytest.approx(0.0753, rel=0.01)  # as derived for run S2

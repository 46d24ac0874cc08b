"""The bundled unbalanced feeder, with `ac3` in the DSO and the OpenDSS engine as the judge."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from support.cosim import lines
from support.wire import PATIENCE, free_endpoints

from quickflex_scenarios import load_results, load_scenario, run_scenario, run_study
from quickflex_scenarios.run.services import ServiceOptions, serve_dso, serve_tso

# A windy evening, in which the voltage at the feeder's end holds the export back.
EVENING = {"time.start": "2016-06-08T17:00:00Z", "time.intervals": 2, "dso.valley.tol": 0.01}
BATTERY = {"id": "storage:b", "bus": "farms", "max_p_mw": 0.2, "max_energy_mwh": 0.3}


@pytest.fixture(scope="module")
def scenario():
    *resources, regulator = load_scenario("unbalanced").dso[0].resources
    slow = regulator.model_copy(update={"max_steps_per_interval": 1})
    band = {"load": 0.05, "generation": 0.05}
    more = {"resources": [*resources, slow, BATTERY | {"energy_mwh": 0.3}]}
    more |= {"margin": band, "errors": band | {"seed": 1}}
    return load_scenario("unbalanced", EVENING | {f"dso.valley.{k}": v for k, v in more.items()})


def assert_delivered_within_every_limit(folder):
    results = load_results(folder)
    rows, phases = results.intervals, results.phases
    assert [region["formulation"] for region in lines(folder)] == ["ac3"] * 2
    assert list(rows.delivered) == [1, 1] and not rows.violations.any()
    assert len(phases) == 6 and phases.vm_max_pu.max() == pytest.approx(1.05, abs=1e-4)
    assert list(rows.energy_mwh) == pytest.approx([0.8, 0], abs=0.02)
    first, second = results.positions.position
    assert list(results.positions.steps) == [1, 1] and second == first - 1


def test_a_run_with_storage_a_margin_and_a_regulator(scenario, tmp_path):
    run_scenario(scenario, tmp_path)
    assert_delivered_within_every_limit(tmp_path)


def test_the_services_with_the_same_and_a_restart(scenario, tmp_path):
    [endpoint] = free_endpoints(1)
    for intervals in (1, 2):
        part = load_scenario(scenario, {"time.intervals": intervals})
        clock = {"wait": 10 * PATIENCE, "resume": True, "start_at": "now"}
        dso = ServiceOptions(out=tmp_path / "dso", pace=0.05, **clock)
        with ThreadPoolExecutor(1) as thread:
            served = thread.submit(serve_dso, part, part.dso[0], dso, publish=endpoint)
            assert serve_tso(
                part, ServiceOptions(out=tmp_path / "tso", **clock), connect=[endpoint]
            )
            assert served.result(PATIENCE)
    assert_delivered_within_every_limit(tmp_path / "dso")


def test_a_study_judges_a_balanced_model_by_the_three_phases(tmp_path):
    study = {"scenario": "unbalanced", "yardsticks": False, "choices": {"formulation": "distflow"}}
    [row] = run_study(study, tmp_path, overrides=EVENING | {"time.intervals": 1}).itertuples()
    assert row.area_overestimated_percent > 10 and row.feeder_violations > 0
    assert row.remedy_cost > 0 and row.unmended == 0

"""No bad DUT passes, each for its own fault, and the same DUTs without their fault do."""

import inspect

import pytest

from bench.execution.procedure_catalogue import find_procedure, packaged_procedures
from tests.matrix import cells as matrix
from tests.matrix.benches import BENCHES, LEFT_OUT, RECIPES
from tests.matrix.cells import cells, measure, procedures, runs_on, sound_runs
from tests.matrix.duts import FAULTS, Dut

CELLS = [cell for cell in cells() if not cell.why_empty]
QUICK = {
    ("function, frames", "pass-fail"),
    ("rack", "margin"),
    ("RF", "soak"),
}


def as_parameters(chosen):
    for cell in chosen:
        is_quick = (cell.bench.name, cell.procedure.name) in QUICK
        yield pytest.param(cell, id=str(cell), marks=() if is_quick else pytest.mark.slow)


@pytest.mark.parametrize("cell", list(as_parameters(CELLS)))
def test_a_bad_dut_is_stopped_for_its_fault(cell):
    outcome = measure(cell.procedure, cell.bench, cell.bad)
    assert cell.is_caught(outcome), outcome


@pytest.mark.parametrize("cell", list(as_parameters(sound_runs(CELLS))))
def test_the_same_dut_passes_without_its_fault(cell):
    outcome = measure(cell.procedure, cell.bench, cell.sound)
    assert outcome.verdict == "pass", outcome


def test_every_procedure_bench_and_fault_has_a_cell():
    assert {cell.procedure.name for cell in CELLS} == {each.name for each in procedures()}
    assert {cell.bench.name for cell in CELLS} == {each.name for each in BENCHES}
    assert {cell.fault.name for cell in CELLS} == {each.name for each in FAULTS}
    assert RECIPES.keys() <= {each.name for each in procedures()}


def test_a_new_procedure_is_run_on_every_bench(monkeypatch):
    def newcomer(notebook, bench): ...

    found = [*packaged_procedures(), find_procedure(newcomer)]
    monkeypatch.setattr(matrix, "packaged_procedures", lambda: found)
    benches = {cell.bench.name for cell in cells() if cell.procedure.name == "newcomer"}
    assert benches == {each.name for each in BENCHES if not each.only_for}


@pytest.mark.parametrize("name", LEFT_OUT)
def test_a_procedure_that_is_left_out_never_gets_the_duts_output(name):
    """That output comes only through the bench, from an error counter, or in a file."""
    procedure = find_procedure(name)
    assert not procedure.takes_bench and "error_counter" not in procedure.roles
    parameters = inspect.signature(procedure.function).parameters.values()
    assert not any("Path" in str(each.annotation) for each in parameters)
    assert not {"ber", "fer"} & {each.key for each in procedure.measures}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("procedure", "on"),
    [
        pytest.param(procedure, on, id=f"{on.name} / {procedure.name}")
        for procedure in procedures()
        for on in BENCHES
        if not (runs_on(procedure, on) or on.only_for or procedure.is_users)
    ],
)
def test_a_procedure_refuses_the_benches_that_its_recipe_leaves_out(procedure, on):
    assert measure(procedure, on, Dut(frames=on.frames)).verdict == "refused"

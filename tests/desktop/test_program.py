"""Krige in the real QGIS program, from installing it to quitting. The steps are in inside/."""

import pytest

SIGNS_OF_FAULTS = ("FAULT", "Traceback", "Fatal Python error", "QGIS died")


@pytest.mark.parametrize("scenario", ["newcomer", "every_tool", "long_day", "busy_workbench"])
def test_the_desktop(run_qgis, tmp_path, scenario):
    # A newcomer installs the zip in the running program.
    done = run_qgis(scenario, installed=scenario != "newcomer")
    print(done.stdout)
    assert not [sign for sign in SIGNS_OF_FAULTS if sign in done.stdout]
    assert "All steps were taken" in done.stdout
    assert done.returncode == 0
    # This is the folder of the runs that were cancelled, or under way as QGIS quit.
    assert not list(tmp_path.glob("long/*"))

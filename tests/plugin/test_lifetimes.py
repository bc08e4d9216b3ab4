"""Nothing may outlive its owner. tests/desktop shows the crashes; these guard their causes."""

import ast
import importlib
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from desktop_support import until

from support import ROOT, Log


def module(name):
    return importlib.import_module(f"krige_qgis.{name}")


def unowned_calls(source):
    """Return the lines that connect a signal to anything but a method, or start a loose timer."""
    tree, lines = ast.parse(source), []
    functions = {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        name = getattr(call.func, "attr", "")
        if name == "connect":
            slot = call.args[0]
            passed_on = isinstance(slot, ast.Name) and slot.id not in functions
            if not (isinstance(slot, ast.Attribute) or passed_on):
                lines.append(call.lineno)
        elif name == "singleShot":
            lines.append(call.lineno)
    return sorted(lines)


def test_signals_and_timers_call_only_methods():
    paths = [p for top in ("algorithms", "krige_provider") for p in (ROOT / top).rglob("*.py")]
    found = {path.name: unowned_calls(path.read_text("utf-8")) for path in paths}
    assert {name: lines for name, lines in found.items() if lines} == {}


def test_the_check_finds_each_kind_of_call():
    source = """def press(): pass
a.connect(press)
a.connect(lambda: 1)
a.connect(partial(self.press, 1))
QTimer.singleShot(1, self.press)
a.connect(self.press)
"""
    assert unowned_calls(source) == [2, 3, 4, 5]


def test_a_runs_thread_gets_the_main_threads_answer_or_its_error(qgis):
    on_main_thread = module("algorithms.main_thread").on_main_thread
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(on_main_thread, threading.current_thread, Log())
        failure = pool.submit(on_main_thread, lambda: 1 / 0, Log())
        until(lambda: answer.done() and failure.done())
    assert answer.result() is threading.main_thread()
    assert isinstance(failure.exception(), ZeroDivisionError)


def test_a_main_thread_that_waits_for_the_run_causes_no_deadlock(qgis, monkeypatch):
    main_thread, threads = module("algorithms.main_thread"), []
    monkeypatch.setattr(main_thread, "_PATIENCE_SECONDS", 0.1)

    def work():
        threads.append(threading.current_thread())

    with ThreadPoolExecutor() as pool:
        pool.submit(main_thread.on_main_thread, work, Log()).result()
    until(lambda: not main_thread._RECEIVER.unresponsive)
    assert len(threads) == 1 and threads[0] is not threading.main_thread()


def test_cancelling_ends_the_wait_for_the_main_thread(qgis):
    log, calls = module("krige.feedback").CancelOnlyFeedback(Log()), []
    log.stopped = True
    with ThreadPoolExecutor() as pool:
        on_main_thread = module("algorithms.main_thread").on_main_thread
        waiting = pool.submit(on_main_thread, lambda: calls.append(1), log)
        with pytest.raises(module("krige.errors").CancelledError):
            waiting.result()
    assert not calls


def test_unloading_gives_the_results_viewer_its_method_back(qgis):
    viewer = importlib.import_module("processing.core.ProcessingResults").resultsList
    viewer.addResult(icon=None, name="without a time", result="report.html")
    assert viewer.getResults().pop().timestamp is not None
    qgis.instance.unload()
    assert "addResult" not in vars(viewer)

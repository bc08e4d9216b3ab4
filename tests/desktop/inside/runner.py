"""Takes a scenario's steps, and prints FAULT for whatever goes wrong in QGIS meanwhile.

A scenario is a module with a list of STEPS. A step is a generator, which yields whenever it waits.
QGIS's own event loop then runs, and deletes objects and fires timers as it does for a user.
"""

import faulthandler
import gc
import importlib
import os
import time
import traceback

from qgis.core import Qgis, QgsApplication
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QApplication, QMessageBox
from qgis.utils import iface
from user import pause

TICK_MS = 10
# A step that takes longer has frozen QGIS, which is then ended with a report of where it stands.
FROZEN_SECONDS = 120
# Python's warnings, such as QGIS's own deprecations, are not among these.
LOGS_OF_ERRORS = ("Python error", "Krige")
# What a user answers who wants to quit, by the words of the question.
ANSWERS = {
    "save the current project": QMessageBox.StandardButton.Discard,
    "one or more temporary": QMessageBox.StandardButton.Yes,
    "canceling these active tasks": QMessageBox.StandardButton.Yes,
}

timers = []


def say(text):
    os.write(2, f"{text}\n".encode())


def start():
    faulthandler.enable(2)
    QgsApplication.messageLog().messageReceived.connect(check_message)
    steps = take(importlib.import_module(os.environ["KRIGE_SCENARIO"]).STEPS)
    # A question blocks the step that caused it, so the answers need a timer of their own.
    for slot in (lambda: next(steps), answer_questions):
        timers.append(QTimer())
        timers[-1].timeout.connect(slot)
        timers[-1].start(TICK_MS)
    QgsApplication.instance().aboutToQuit.connect(stop)


def stop():
    for timer in timers:
        timer.stop()


def check_message(message, log, level):
    if log in LOGS_OF_ERRORS or level == Qgis.MessageLevel.Critical or "Traceback" in message:
        say(f"FAULT in the log '{log}': {message}")


def answer_questions():
    box = QApplication.activeModalWidget()
    if not isinstance(box, QMessageBox):
        return
    for words, button in ANSWERS.items():
        if words in box.text():
            box.button(button).click()
            return
    say(f"FAULT: QGIS shows the message '{box.text()}'")
    box.reject()


def begin(step):
    say(f"Step: {step}")
    faulthandler.dump_traceback_later(FROZEN_SECONDS, exit=True, file=2)


def take(steps):
    iface.mainWindow().setGeometry(QApplication.primaryScreen().geometry())
    # QGIS is still starting, and opens an empty project last of all.
    yield from pause(0.5)
    for number, step in enumerate(steps):
        began = time.monotonic()
        begin(step.__name__)
        try:
            yield from step()
        except Exception:
            say(f"FAULT in the step {step.__name__}: {traceback.format_exc()}")
        QApplication.primaryScreen().grabWindow(0).save(f"{number:02}_{step.__name__}.png")
        gc.collect()
        say(f"    {time.monotonic() - began:.1f} s")
    say("All steps were taken")
    begin("quit")
    while True:
        # With work under way, QGIS only cancels it, and the user has to ask again.
        iface.actionExit().trigger()
        yield

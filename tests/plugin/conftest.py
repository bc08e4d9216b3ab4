"""A real QGIS with the plugin in it: in this process, and as `qgis_process`."""

import importlib
import json
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest

from support import ROOT


def profile_environment(folder, plugin=ROOT):
    """Return the variables of a throw-away profile that holds the plugin."""
    (folder / "plugins").mkdir()
    (folder / "plugins" / "krige_qgis").symlink_to(plugin)
    folder.chmod(0o700)
    return {
        "QT_QPA_PLATFORM": "offscreen",
        "HOME": str(folder),
        "XDG_RUNTIME_DIR": str(folder),
        "QGIS_CUSTOM_CONFIG_PATH": str(folder),
        "QGIS_PLUGINPATH": str(folder / "plugins"),
    }


@pytest.fixture(scope="session")
def plugin(tmp_path_factory):
    """The plugin's package, loaded into a running QGIS under the name that it ships with."""
    profile = profile_environment(tmp_path_factory.mktemp("qgis"))
    os.environ.update({key: profile[key] for key in profile if key != "HOME"})
    from qgis.core import QgsApplication
    from qgis.testing import start_app

    start_app(cleanup=False)
    sys.path += [profile["QGIS_PLUGINPATH"], f"{QgsApplication.pkgDataPath()}/python/plugins"]
    importlib.import_module("processing.core.Processing").Processing.initialize()
    package = importlib.import_module("krige_qgis")
    package.instance = package.classFactory(None)
    package.instance.initProcessing()
    return package


@pytest.fixture
def processing(plugin):
    """QGIS's `processing` module, with an empty project."""
    from qgis.core import QgsProject

    yield importlib.import_module("processing")
    QgsProject.instance().clear()


class QgisProcess:
    """The real `qgis_process`, in a profile of its own."""

    def __init__(self, folder, plugin=ROOT, **variables):
        # Debian 12's wrapper passes a flag that the program rejects.
        self.program = shutil.which("qgis_process.bin") or shutil.which("qgis_process")
        self.environment = {"PATH": "/usr/bin:/bin", "LANG": "C.UTF-8", **variables}
        self.environment.update(profile_environment(folder, plugin))
        # As `qgis_process plugins enable` does, without the seconds that it takes to start.
        settings = folder / "profiles" / "default" / "QGIS" / "QGIS3.ini"
        settings.parent.mkdir(parents=True)
        settings.write_text("[PythonPlugins]\nkrige_qgis=true\n")

    def call(self, *words):
        command = [self.program, *words]
        return subprocess.run(command, env=self.environment, capture_output=True, text=True)

    def __call__(self, algorithm, **parameters):
        """Run an algorithm or a model, and return its `code`, `results` and all its `text`."""
        lists = {key: v if isinstance(v, list) else [v] for key, v in parameters.items()}
        pairs = [f"{key}={value}" for key, values in lists.items() for value in values]
        done = self.call("--json", "run", str(algorithm), "--", *pairs)
        results = json.loads(done.stdout)["results"] if done.returncode == 0 else None
        return SimpleNamespace(
            code=done.returncode, results=results, text=done.stdout + done.stderr
        )


@pytest.fixture(scope="session")
def qgis_process(tmp_path_factory):
    return QgisProcess(tmp_path_factory.mktemp("profile"))


@pytest.fixture
def new_qgis_process(tmp_path_factory):
    """Makes a `qgis_process` with another copy of the plugin, or other variables."""
    return lambda **details: QgisProcess(tmp_path_factory.mktemp("profile"), **details)


@pytest.fixture
def qgis(plugin, processing, monkeypatch):
    """The plugin in a main window. An error in a slot or a task fails the test."""
    from desktop_support import Interface, no_tasks, until
    from qgis.core import QgsApplication
    from qgis.gui import QgsProcessingAlgorithmDialogBase
    from qgis.PyQt.QtTest import QTest

    errors, iface = [], Interface()
    monkeypatch.setattr(sys, "excepthook", lambda *error: errors.append(error))
    for name, module in list(sys.modules.items()):
        if name.startswith(("processing.", "qgis.utils")) and hasattr(module, "iface"):
            monkeypatch.setattr(module, "iface", iface)

    def logged(message, tag, _):
        errors.extend([message] * (tag == "Krige"))

    QgsApplication.messageLog().messageReceived.connect(logged)
    plugin.instance.unload()
    instance = plugin.classFactory(iface)
    instance.initGui()

    def launch():
        iface.toolbar.widgetForAction(iface.toolbar.actions()[1]).click()
        return instance.desktop.menu.window

    def dialogs():
        return iface.window.findChildren(QgsProcessingAlgorithmDialogBase)

    yield SimpleNamespace(
        iface=iface, instance=instance, launch=launch, dialog=lambda: dialogs()[-1]
    )
    for dialog in dialogs():
        dialog.close()
    instance.unload()
    until(no_tasks)
    QTest.qWait(1)
    plugin.instance.initProcessing()
    QgsApplication.messageLog().messageReceived.disconnect(logged)
    assert not errors

"""The workbench's state, and the background work that each change starts. It has no widgets."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Callable

from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...algorithms.compat import tr
from ...krige.arrays import FloatArray
from ...krige.errors import KrigeError
from ...krige.feedback import Feedback
from ...krige.fitting.automatic import Fixed
from ...krige.jobs.pipeline.point_data import PointData
from ...krige.jobs.variography import editing
from ...krige.jobs.variography.job import LagOptions
from ...krige.jobs.variography.workbench_data import ModelCheck, Preview, Variograms, WorkbenchData
from ...krige.models.model import Model
from ...krige.recipes.recipe import Recipe
from ...krige.recipes.storage import load_recipe
from ...krige.variography.empirical import default_cutoff
from .snapshot import Snapshot
from .tasks import LatestTaskRunner


class Session(QObject):
    """The workbench's state. Widgets read and change it, on the main thread only."""

    changed = pyqtSignal()

    def __init__(self, parent: Any = None) -> None:
        super().__init__(parent)
        titles = {
            "read": tr("Reading the points"),
            "prepare": tr("Transforming the values"),
            "fit": tr("Fitting the model"),
            "automatic": tr("Fitting the automatic model"),
            "bin": tr("Binning the pairs"),
            "sketch": tr("Kriging the preview"),
            "validate": tr("Cross-validating"),
            "baseline": tr("Cross-validating the automatic model"),
            "map": tr("Mapping the variogram"),
            "sharpen": tr("Kriging the preview from all points"),
        }
        self._runners = {
            name: LatestTaskRunner(title, self.fail, self.changed.emit, self)
            for name, title in titles.items()
        }
        self.transform = "none"
        self.lag = LagOptions()
        self.directional = False
        self.point_data: PointData | None = None
        self.saved: Recipe | None = None  # the opened model, whose transform is in use
        self.model: Model | None = None
        self.problem = ""
        self._snapshot: Snapshot | None = None
        self._history: list[Model] = []
        self._warnings: dict[str, list[str]] = {}
        self._dragging = False
        self._forget()

    def _forget(self) -> None:
        """Clear everything that depends on the transformed values."""
        for name, runner in self._runners.items():
            if name != "read":
                runner.drop()
                self._warnings.pop(name, None)
        self.data: WorkbenchData | None = None
        self.reach = 1.0  # a lag that is typical of the data
        self.variograms: Variograms | None = None
        self.variogram_map: FloatArray | None = None
        self.automatic: Model | None = None
        self.baseline: ModelCheck | None = None  # of the automatic model
        self.validation: ModelCheck | None = None
        self.preview: Preview | None = None
        self._binned: Any = None  # the settings of the latest binning

    @property
    def activity(self) -> str:
        """What is being worked on, if anything."""
        return next((runner.title for runner in self._runners.values() if runner.busy), "")

    @property
    def progress(self) -> float:
        """How much of the activity is done; 0 where that is not known."""
        return next((runner.progress for runner in self._runners.values() if runner.busy), 0.0)

    @property
    def ready(self) -> bool:
        return self.data is not None and self.model is not None

    @property
    def current(self) -> bool:
        """Whether `validation` belongs to the current model."""
        return self.validation is not None and self.validation.model == self.model

    @property
    def can_undo(self) -> bool:
        return self.ready and bool(self._history)

    @property
    def warnings(self) -> list[str]:
        found = [text for texts in self._warnings.values() for text in texts]
        return list(dict.fromkeys([*found, *(self.validation.warnings if self.validation else ())]))

    @property
    def direction(self) -> tuple[float, float]:
        return editing.direction(self.model, self.reach) if self.model else (0.0, 1.0)

    def fail(self, message: str) -> None:
        self.problem = message
        self.changed.emit()

    @contextmanager
    def _action(self) -> Iterator[None]:
        """Wrap a user action: show any KrigeError as the window's message, and emit `changed`."""
        self.problem = ""
        try:
            yield
        except KrigeError as error:
            self.problem = str(error)
        self.changed.emit()

    def _run(
        self,
        name: str,
        work: Callable[[Feedback], Any],
        then: Callable[[Any], None],
        let_finish: bool = False,
    ) -> None:
        def done(result: Any, warnings: list[str]) -> None:
            if name in ("read", "prepare", "automatic", "fit"):  # ModelCheck has its own
                self._warnings[name] = warnings
            try:
                then(result)
            except KrigeError as error:
                self.problem = str(error)

        self._runners[name].submit(work, done, let_finish)

    def close(self) -> None:
        """Stop all work, and release the layer's files without waiting for garbage collection."""
        self._snapshot = None
        self._clear(same=False)

    def read(self, layer: Any, field: str | None, selection: bool, same: bool = False) -> None:
        """Read a layer, or clear it. If the variable is the `same`, an edited model is kept."""
        with self._action():
            self._snapshot = None
            self._clear(same)
            if layer is not None:
                self._snapshot = Snapshot(layer, selection)
                self._read(field)

    def set_field(self, field: str | None) -> None:
        with self._action():
            self._clear(same=False)
            self._read(field)

    def _clear(self, same: bool) -> None:
        self._runners["read"].drop()
        if not same:
            self.lag = dataclasses.replace(self.lag, max_lag=None)
        if not same or self.model == self.automatic:
            self._start_over()
        self.point_data, self._warnings = None, {}
        self._forget()

    def _read(self, field: str | None) -> None:
        if (snapshot := self._snapshot) is not None:
            self._run("read", lambda log: snapshot.point_data(field, log), self._prepare)

    def set_transform(self, name: str) -> None:
        with self._action():
            self.transform = name
            self._start_over()
            self._forget()
            if self.point_data is not None:
                self._prepare(self.point_data)

    def _start_over(self) -> None:
        self.model, self.saved, self._history, self.directional = None, None, [], False

    def _prepare(self, point_data: PointData) -> None:
        self.point_data, transform, saved = point_data, self.transform, self.saved
        self._run(
            "prepare", lambda log: WorkbenchData.of(point_data, transform, saved, log), self._begin
        )

    def _begin(self, data: WorkbenchData) -> None:
        self.data, self.reach = data, default_cutoff(data.samples.coords)
        self._bin()
        self._map_variogram()
        self._run("automatic", lambda log: data.fit(Fixed(), log), self._take_automatic)
        kept, self.model = self.model, None
        if kept is not None:
            self._propose(kept)

    def _take_automatic(self, model: Model) -> None:
        data, self.automatic = self.data, editing.with_nugget(editing.checked(model))
        if self.model is None and not self._runners["fit"].busy:
            self._adopt(self.automatic)
        if data is not None:
            automatic = self.automatic
            self._run("baseline", lambda log: data.validate(automatic, log), self._take_baseline)

    def _take_baseline(self, validation: ModelCheck) -> None:
        self.baseline = validation
        if self.model == validation.model and not self.current:
            self._runners["validate"].drop()
            self._take_validation(validation)

    def set_lags(self, lag: LagOptions) -> None:
        with self._action():
            wider, self.lag = lag.max_lag != self.lag.max_lag, lag
            self._bin()
            if wider:
                self._map_variogram()

    def set_directional(self, directional: bool) -> None:
        with self._action():
            self.directional = directional
            self._bin()

    def _bin(self) -> None:
        data, settings = self.data, (self.lag, self.direction[0] if self.directional else None)
        quick = self._dragging
        if data is not None and self._binned not in ((settings, False), (settings, quick)):
            self._binned = settings, quick
            self._run(
                "bin",
                lambda log: data.variograms(*settings, log, quick),
                lambda found: setattr(self, "variograms", found),
                quick,
            )

    def _map_variogram(self) -> None:
        data, lag = self.data, self.lag
        if data is not None and data.oriented:
            self._run(
                "map",
                lambda _: data.variogram_map(lag),
                lambda values: setattr(self, "variogram_map", values),
            )

    def edit(self, change: Callable[[Model], Model]) -> None:
        """Replace the model by the result of `change`. Unset parameters are fitted."""
        with self._action():
            if self.model is not None:
                self._propose(change(self.model))

    def enter(self, model: Callable[[], Model]) -> None:
        """Take a whole model, which need not wait for the automatic one."""
        with self._action():
            self._propose(model())

    def set_dragging(self, dragging: bool) -> None:
        """The edits of one drag are one step to undo, and their results are shown as they come."""
        if dragging and self.model is not None:
            self._history.append(self.model)
        elif self._dragging and self._history[-1:] == [self.model]:
            self._history.pop()
        self._dragging = dragging
        self._bin()
        self._sharpen()
        self.changed.emit()

    def refit(self, method: str) -> None:
        with self._action():
            if self.model is not None:
                self._propose(editing.opened(self.model), method)

    def go_automatic(self) -> None:
        with self._action():
            if self.automatic is not None:
                self._propose(self.automatic)

    def undo(self) -> None:
        with self._action():
            if self.can_undo and not self._dragging:
                self._adopt(self._history.pop(), remember=False)

    def _propose(self, model: Model, method: str = "reml") -> None:
        data, lag, azimuth = self.data, self.lag, self.direction[0]
        if data is None:
            return
        model = editing.checked(model)
        data.check_model(model)
        if model.complete:
            self._adopt(model)
        else:
            self._run("fit", lambda log: data.fit(model, log, method, lag, azimuth), self._fitted)

    def _fitted(self, model: Model) -> None:
        warnings = self._warnings["fit"]
        self._adopt(editing.checked(model))
        self._warnings["fit"] = warnings

    def _adopt(self, model: Model, remember: bool = True) -> None:
        data, before = self.data, self.direction
        model = editing.with_nugget(model)
        self._runners["fit"].drop()
        if data is None or (model == self.model and (self.current or self._dragging)):
            return
        if remember and self.model and self.model != model and not self._dragging:
            self._history.append(self.model)
        first, self.model = self.model is None, model
        self._warnings.pop("fit", None)
        if first or self.direction != before:
            self.directional = self.direction != (0, 1)
        self._bin()
        self._runners["sharpen"].drop()
        self._run("sketch", lambda log: data.sketch(model, log), self._take_sketch, self._dragging)
        if self.baseline is not None and model == self.baseline.model:
            self._runners["validate"].drop()
            self.validation = self.baseline
        elif not (first and model == self.automatic and self.baseline is None):
            self._run(
                "validate",
                lambda log: data.validate(model, log),
                self._take_validation,
                self._dragging,
            )

    def _take_sketch(self, preview: Preview) -> None:
        self.preview = preview
        self._sharpen()

    def _take_validation(self, validation: ModelCheck) -> None:
        self.validation = validation
        self._sharpen()

    def _sharpen(self) -> None:
        """Once the model stops changing, replace the sketch by the map from all points."""
        data, validation = self.data, self.validation
        if data is None or validation is None or self._dragging or not self.current:
            return
        sketched = self.preview is not None and self.preview.points < len(data.samples)
        if sketched and not self._runners["sketch"].busy:
            self._run(
                "sharpen",
                lambda log: data.preview(validation.estimator, log),
                lambda preview: setattr(self, "preview", preview),
            )

    def open(self, path: str) -> None:
        """Load a saved model and its transform. An unsuitable one changes nothing."""
        if (point_data := self.point_data) is None:
            return

        def prepared(log: Feedback) -> tuple[WorkbenchData, Recipe]:
            saved = load_recipe(path)
            data = WorkbenchData.of(point_data, saved.transform, saved, log)
            data.check_model(saved.model)
            if saved.variable and saved.variable != data.point_data.variable:
                text = tr("The opened model was made for '{}', and this field is '{}'.")
                log.warn(text.format(saved.variable, data.point_data.variable))
            return data, saved

        with self._action():
            self._run("prepare", prepared, lambda found: self._take_saved(*found))

    def _take_saved(self, data: WorkbenchData, saved: Recipe) -> None:
        same = self.data is not None and str(self.data.transform) == str(data.transform)
        if same and not saved.transform_values:
            self._propose(saved.model)
            return
        warnings = self._warnings["prepare"]
        self._start_over()
        self._forget()
        self._warnings["prepare"] = warnings
        self.transform, self.saved = saved.transform, saved
        self._begin(data)
        self._propose(saved.model)

    def save(self, path: str) -> str | None:
        """Return the path that the model was saved under, or None if it was not."""
        with self._action():
            if self.data and self.model and self._snapshot:
                return self.data.save(self.model, path, self._snapshot.files)
        return None

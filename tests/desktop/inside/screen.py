"""What a user sees in the main window."""

import numpy as np
from qgis.core import QgsLayerTree, QgsMapRendererSequentialJob, QgsMapSettings, QgsProject
from qgis.PyQt.QtGui import QImage
from qgis.utils import iface
from user import pause, until

# In a colour's 255 steps. A smaller difference is not noticed.
NOTICED = 12


def pixels(image):
    image = image.convertToFormat(QImage.Format.Format_RGB32)
    values = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8)
    return values.reshape(image.height(), image.width(), 4)[..., :3].astype(int)


def drawn(layers):
    """Return the canvas as it would be with only these layers."""
    settings = QgsMapSettings(iface.mapCanvas().mapSettings())
    settings.setLayers(layers)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return pixels(job.renderedImage())


def differing(first, second):
    return np.abs(first - second).max(axis=-1) > NOTICED


def canvas_is_drawn():
    yield from pause(0.15)
    yield from until(lambda: not iface.mapCanvas().isDrawing())
    yield
    shown = pixels(iface.mapCanvas().viewport().grab().toImage())
    assert differing(shown, shown[0, 0]).any(), "The canvas is blank."


def is_visible(layer, share=0.6):
    """Check that a layer is in view, and that other layers leave this share of it open."""
    yield from canvas_is_drawn()
    layers = iface.mapCanvas().layers()
    assert layer in layers, f"'{layer.name()}' is switched off."
    alone = drawn([layer])
    own = differing(alone, drawn([]))
    assert own.sum() > 100, f"'{layer.name()}' is not in view."
    seen = ~differing(alone, drawn(layers[: layers.index(layer) + 1]))
    assert seen[own].mean() > share, f"Only {seen[own].mean():.0%} of '{layer.name()}' shows."


def tree(group=None):
    """Return the names in the layers panel, with a dictionary for each group."""
    group = QgsProject.instance().layerTreeRoot() if group is None else group
    return [
        {node.name(): tree(node)} if QgsLayerTree.isGroup(node) else node.name()
        for node in group.children()
    ]


def bar_says(words):
    bar = iface.messageBar()
    yield from until(lambda: bar.currentItem() and words in bar.currentItem().text())


def bar_shows_a_verdict():
    bar = iface.messageBar()
    yield from until(lambda: bar.currentItem() and bar.currentItem().objectName() == "krigeVerdict")


def kriges_messages():
    return [item.text() for item in iface.messageBar().items() if item.title() == "Krige"]

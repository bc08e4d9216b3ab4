"""Puts results where they hide nothing in the layer tree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from qgis.core import QgsLayerTree, QgsProcessingUtils, QgsRasterLayer, QgsVectorLayer

# On a node of the tree: that Krige has placed it, and which map of which points it is.
_PLACED, _MAP, _POINTS = "krige/placed", "krige/map", "krige/points"


class GroupPlan(NamedTuple):
    """A group's name, and its layers' paths from the top down, each with whether it is shown."""

    name: str
    layers: Sequence[tuple[str, bool]]


def rasters_beneath(points: str | None, context: Any) -> None:
    """Move a run's rasters beneath the layer with the id `points`, and beneath its own features."""
    root = context.project().layerTreeRoot()
    nodes = (_node(path, context) for path in context.layersToLoadOnCompletion())
    results = [node for node in nodes if node is not None]
    above = [node for node in results if isinstance(node.layer(), QgsVectorLayer)]
    above += [node for node in root.findLayers() if node.layerId() == points]
    for node in results:
        if above and isinstance(node.layer(), QgsRasterLayer) and not node.customProperty(_PLACED):
            order = root.findLayers()
            lowest = max(above, key=order.index)
            if order.index(node) < order.index(lowest):
                _move(node, lowest.parent(), lowest.parent().children().index(lowest) + 1)
            _show_only(None, points, root)


def in_groups(plans: Sequence[GroupPlan], points: str | None, context: Any) -> None:
    """Gather the layers that have loaded so far. Only the first group is shown."""
    root = context.project().layerTreeRoot()
    previous = root.findLayer(points) if points else None
    for number, plan in enumerate(plans):
        group = _group_of(plan.layers[-1][0], root)
        if group is None:
            parent = previous.parent() if previous is not None else root
            index = parent.children().index(previous) + 1 if previous is not None else 0
            taken = [own.name() for own in _groups(root)]
            group = parent.insertGroup(index, free_name(plan.name, taken))
            group.setCustomProperty(_MAP, plan.layers[-1][0])
            group.setCustomProperty(_POINTS, points or "")
        if number == 0:
            first = group
        previous, index = group, 0
        for path, shown in plan.layers:
            node = _node(path, context)
            if node is not None and not node.customProperty(_PLACED):
                node = _move(node, group, min(index, len(group.children())))
                node.setItemVisibilityChecked(shown)
                node.setExpanded(shown)
            index += node is not None
    _show_only(first, points or "", root)


def _show_only(shown: Any, points: str | None, root: Any) -> None:
    """Switch off the other maps of these points: their labels would show through a new one."""
    for group in _groups(root):
        if group.customProperty(_MAP) and group.customProperty(_POINTS) == points:
            group.setItemVisibilityChecked(group is shown)
            group.setExpanded(group is shown)


def free_name(name: str, taken: Sequence[str]) -> str:
    """Return the name, with a number if it is taken."""
    numbered = (f"{name} ({number})" for number in range(2, len(taken) + 2))
    return next(own for own in (name, *numbered) if own not in taken)


def _node(path: str, context: Any) -> Any:
    layer = QgsProcessingUtils.mapLayerFromString(path, context, False)
    return None if layer is None else context.project().layerTreeRoot().findLayer(layer.id())


def _groups(parent: Any) -> list[Any]:
    children = [child for child in parent.children() if QgsLayerTree.isGroup(child)]
    return [group for child in children for group in (child, *_groups(child))]


def _group_of(path: str, root: Any) -> Any:
    return next((group for group in _groups(root) if group.customProperty(_MAP) == path), None)


def _move(node: Any, parent: Any, index: int) -> Any:
    """The copy goes in first, as a layer without a node is removed from the project."""
    copy = parent.insertLayer(index, node.layer())
    copy.setCustomProperty(_PLACED, True)
    home = node.parent()
    home.removeChildNode(node)
    # Processing can be set to load into a group of results, which would be left empty.
    if home.parent() is not None and not home.children():
        home.parent().removeChildNode(home)
    return copy

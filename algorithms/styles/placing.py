"""Puts results where they can be seen in the layer tree, and where they hide least.

Processing calls on these functions after each layer that it loads, so they may run again.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from qgis.core import QgsLayerTree, QgsProcessingUtils, QgsRasterLayer

from .visibility import bring_into_view, first_that_hides

# Properties of a node in the tree.
_PLACED = "krige/placed"  # Krige has placed it, so the user may have moved it on purpose since
_MAP = "krige/map"  # the path of the map that a group holds
_POINTS = "krige/points"  # the id of the layer that this map was made from


class GroupPlan(NamedTuple):
    """A group's name, and its layers' paths from the top down, each with whether it is shown."""

    name: str
    layers: Sequence[tuple[str, bool]]

    @property
    def map(self) -> str:
        return self.layers[-1][0]


def arrange(outputs: Sequence[str], points: str | None, context: Any) -> None:
    """Put a run's rasters beneath the layer with the id `points`, unless they would be hidden.

    The first raster among the `outputs` ends up on top of the others, and features above all.
    """
    root = context.project().layerTreeRoot()
    results = _layers(outputs, context)
    rasters = [layer for layer in results if isinstance(layer, QgsRasterLayer)]
    # In a model, other steps load layers too.
    every = _layers(list(context.layersToLoadOnCompletion()), context)
    features = [layer for layer in every if not isinstance(layer, QgsRasterLayer)]
    if rasters:
        _show_only(None, points, root)
    for raster in reversed(rasters):
        node = root.findLayer(raster)
        if not node.customProperty(_PLACED) or _is_hidden(node, root, apart_from=features):
            place = _place_for(raster, points, root, apart_from=[raster, *features])
            _move(node, *place).setExpanded(True)
    for layer in features:
        if _is_hidden(node := root.findLayer(layer), root, apart_from=features):
            _move(node, root, 0)
    if results:
        bring_into_view([*rasters, *results][0])


def in_groups(plans: Sequence[GroupPlan], points: str | None, context: Any) -> None:
    """Once all layers have loaded, gather each plan's in a group. Only the first is shown."""
    root = context.project().layerTreeRoot()
    nodes = [_node(path, context) for plan in plans for path, _ in plan.layers]
    if any(node is None for node in nodes):
        return
    results = [node.layer() for node in nodes]
    first_map = _node(plans[0].map, context).layer()
    _show_only(None, points or "", root)
    parent, index = _place_for(first_map, points, root, apart_from=results)
    groups: list[Any] = []
    for plan in reversed(plans):
        group = _group_of(plan.map, root)
        if group is None:
            taken = [other.name() for other in _groups(root)]
            group = parent.insertGroup(index, free_name(plan.name, taken))
            group.setCustomProperty(_MAP, plan.map)
            group.setCustomProperty(_POINTS, points or "")
        groups.insert(0, group)
    for plan, group in zip(plans, groups):
        _fill(group, plan, context)
    _show_only(groups[0], points or "", root)
    if _is_hidden(root.findLayer(first_map), root, apart_from=results):
        root.findLayer(first_map).setItemVisibilityChecked(True)
        _move(groups[0], *_place_for(first_map, points, root, apart_from=results))
    bring_into_view(first_map)


def free_name(name: str, taken: Sequence[str]) -> str:
    """Return the name, with a number if it is taken."""
    numbered = (f"{name} ({number})" for number in range(2, len(taken) + 2))
    return next(candidate for candidate in (name, *numbered) if candidate not in taken)


def _fill(group: Any, plan: GroupPlan, context: Any) -> None:
    for index, (path, shown) in enumerate(plan.layers):
        node = _node(path, context)
        if not node.customProperty(_PLACED):
            node = _move(node, group, min(index, len(group.children())))
            node.setItemVisibilityChecked(shown)
            node.setExpanded(shown)


def _place_for(
    raster: Any, points: str | None, root: Any, apart_from: list[Any]
) -> tuple[Any, int]:
    """Return the group and the index just beneath the points, or else above what would hide it."""
    neighbour = root.findLayer(points) if points else None
    if neighbour is None:
        return root, 0
    above = _shown(root.findLayers()[: root.findLayers().index(neighbour) + 1], apart_from)
    hiding = first_that_hides(raster, [node.layer() for node in above])
    if hiding is not None:
        neighbour = above[hiding]
    # Stay out of a group that is switched off, or that a later map will switch off.
    while neighbour.parent() is not root and (
        not neighbour.parent().isVisible() or neighbour.parent().customProperty(_MAP)
    ):
        neighbour = neighbour.parent()
    index = neighbour.parent().children().index(neighbour)
    return neighbour.parent(), index + 1 if hiding is None else index


def _is_hidden(node: Any, root: Any, apart_from: list[Any]) -> bool:
    order = root.findLayers()
    above = [other.layer() for other in _shown(order[: order.index(node)], apart_from)]
    return not node.isVisible() or first_that_hides(node.layer(), above) is not None


def _shown(nodes: list[Any], apart_from: list[Any]) -> list[Any]:
    """Return the nodes whose layers are drawn."""
    others = (node for node in nodes if node.layer() is not None and node.layer() not in apart_from)
    return [node for node in others if node.isVisible() and node.layer().isSpatial()]


def _show_only(shown: Any, points: str | None, root: Any) -> None:
    """Switch off the other maps of these points: their labels would show through a new one."""
    for group in _groups(root):
        if group.customProperty(_MAP) and group.customProperty(_POINTS) == points:
            group.setItemVisibilityChecked(group is shown)
            group.setExpanded(group is shown)


def _node(path: str, context: Any) -> Any:
    layer = QgsProcessingUtils.mapLayerFromString(path, context, False)
    return None if layer is None else context.project().layerTreeRoot().findLayer(layer.id())


def _layers(paths: Sequence[str], context: Any) -> list[Any]:
    """Return the layers that have loaded so far, without plain tables."""
    nodes = (_node(path, context) for path in paths)
    return [node.layer() for node in nodes if node is not None and node.layer().isSpatial()]


def _groups(parent: Any) -> list[Any]:
    children = [child for child in parent.children() if QgsLayerTree.isGroup(child)]
    return [group for child in children for group in (child, *_groups(child))]


def _group_of(path: str, root: Any) -> Any:
    return next((group for group in _groups(root) if group.customProperty(_MAP) == path), None)


def _move(node: Any, parent: Any, index: int) -> Any:
    """Move a node, switch it on, and return it."""
    # The copy goes in first, as a layer without a node is removed from the project.
    copy = node.clone()
    parent.insertChildNode(index, copy)
    copy.setCustomProperty(_PLACED, True)
    copy.setItemVisibilityChecked(True)
    home = node.parent()
    home.removeChildNode(node)
    # Processing can be set to load into a group of results, which would be left empty.
    if home.parent() is not None and not home.children():
        home.parent().removeChildNode(home)
    return copy

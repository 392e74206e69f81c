"""The steps of `partial_fit`."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._model.model import KernelModel
from .._table.data import TrainingData
from .._table.missing import fill, needs_filling
from .._table.parameters import is_recipe
from .._utils.arrays import extremes_of
from .candidates import learn_shape
from .monotone import constrained
from .support import with_support


def _in_units(model: KernelModel, new: TrainingData) -> TrainingData:
    """Fill further rows, and put them in the model's units."""
    model.target.check(new.observed[new.scored])
    had_groups = model.data.groups is not None
    if had_groups != (new.groups is not None):
        raise ValueError(
            "Pass groups to every call of fit and partial_fit, or to none. The "
            f"earlier rows have {'them' if had_groups else 'none'}."
        )
    rows = new.X
    filled = rows
    if needs_filling(new.schema, rows):
        filled = fill(new.schema, model.imputer, rows)
    new = replace(new, X=filled, crowding=model.data.crowding).in_units(model.target)
    unlearned = model.unlearned_noise(rows, filled)
    return replace(new, noise=new.noise + unlearned) if np.any(unlearned) else new


def append_rows(
    model: KernelModel, new: TrainingData, *, cv: Any, learns_shape: bool
) -> KernelModel:
    """Return the model with further rows, under the same kernel and calibration."""
    new = _in_units(model, new)
    data = model.data.joined(new).with_cv(cv)
    splits = data.splits(copies_together=is_recipe(model.asked))
    process = model.process.extended(data, splits)

    observation = model.observation
    if observation.soft_clip:
        low, high = extremes_of(new.observed[new.teaches])
        observation = replace(
            observation, soft_clip=observation.soft_clip.including(low, high)
        )
    if learns_shape:
        held_out = process.held_out(process.sample(model.sample_size))
        shape = learn_shape(
            data, held_out, observation.variance_scale, is_unseen=process.has_judges
        )
        observation = replace(observation, shape=shape)
    timeline = model.timeline and model.timeline.with_series(data.schema, data.X)
    grown = replace(model, process=process, observation=observation, timeline=timeline)
    if learns_shape or observation.support:
        grown = with_support(grown)
    return constrained(grown, model.signs) if model.signs else grown

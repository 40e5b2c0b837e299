"""Checking new curves against a fit, and putting them on its axes."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_fclust.data.curves import Curves
from bayes_fclust.data.wording import counted, quote, quoted
from bayes_fclust.errors import InputError
from bayes_fclust.posterior.sample import Sample


def align(sample: Sample, given: Any) -> tuple[Curves, tuple[str, ...]]:
    """The curves on the fit's time axis, markers and scale, and notes on what is assumed."""
    if not isinstance(given, Curves):
        raise InputError(
            f"predict takes Curves, not {type(given).__name__}. Pass the file or the table through "
            "bf.read_curves first, with the arguments that the fitted study was read with."
        )
    curves, notes = given._aligned_to(sample.curves), []
    if curves.replicated and not sample.has_atoms:
        subject = curves.subjects[np.bincount(curves.curve_subject).argmax()]
        raise InputError(
            f"Subject {quote(subject)} has several curves, but the James–Sugar model has one a "
            f"subject. To treat each curve as a subject, read the data with --subject "
            f"{quote(curves.names.subject)} --subject {quote(curves.names.curve)}."
        )
    modelled = [channel.name for channel in sample.design.channels if channel.basis is None]
    if absent := [name for name in modelled if name not in curves.covariates]:
        covariates = curves.covariates.assign(**dict.fromkeys(absent, np.nan))
        curves = replace(curves, covariates=covariates)
        notes.append(f"The new data has no column {quoted(absent)}, which is taken as missing.")
    if shared := sorted(set(curves.subjects) & set(sample.curves.subjects)):
        notes.append(
            f"The fit has {counted(len(shared), 'subject')} of the same id ({quoted(shared)}). "
            "Each is predicted as a new subject, from the curves given here."
        )
    for marker, channel in enumerate(sample.design.channels):
        if channel.basis is not None:
            times, start, stop = curves.time[curves.marker == marker], *_span(sample, marker)
            if outside := np.count_nonzero((times < start) | (times > stop)):
                notes.append(
                    f"The fit's times of {quote(channel.name)} run from {start:g} to {stop:g}, so "
                    f"the curves are extrapolated to {counted(outside, 'new value')} outside them."
                )
    return curves, tuple(notes)


def _span(sample: Sample, marker: int) -> tuple[float, float]:
    grid = sample.design.grid(2, marker)
    return grid[0], grid[-1]

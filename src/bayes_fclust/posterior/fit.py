"""The result of sampling any of the models."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bayes_fclust.data.curves import Curves
from bayes_fclust.models.design import Design
from bayes_fclust.posterior.diagnostics import Diagnostics, diagnose
from bayes_fclust.samplers.sampler import Run


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A model's posterior for one study."""

    curves: Curves
    design: Design
    run: Run
    spec: dict[str, Any]
    settings: dict[str, Any]
    notes: tuple[str, ...] = ()

    def diagnostics(self) -> Diagnostics:
        """Whether the chains agree, with R-hat and ESS of each monitored quantity."""
        return self._diagnostics

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return diagnose(self.run.draws, self.run.tolerance, interrupted=self.run.interrupted)

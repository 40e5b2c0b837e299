"""What `bayes-fclust fit` is asked for, checked before anything heavy is imported."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bayes_fclust.errors import InputError

MODELS = ("james-sugar", "mean-based", "distribution-based", "kmeans")
FILES = (
    "partition.csv",
    "coclustering.csv",
    "curve_partition.csv",
    "curve_coclustering.csv",
    "posterior.nc",
    "report.html",
    "summary.json",
)


@dataclass(frozen=True, kw_only=True)
class Request:
    """The flags that decide the result."""

    model: str | None = None
    spec: Path | None = None
    clusters: int | None = None
    tails: str | None = None
    em: bool = False
    seed: int = 0
    chains: int | None = None
    draws: int | None = None
    no_report: bool = False

    def check(self, *, scheduler: str | None) -> None:
        """Refuse flags that contradict each other or would have no effect."""
        if self.model and self.spec:
            raise InputError("--model and --spec both name the model. Give one of them.")
        for_mcmc = {"--chains": self.chains, "--draws": self.draws}
        if self.model == "kmeans":
            others = {"--tails": self.tails, "--em": self.em or None, "--scheduler": scheduler}
            _refuse(for_mcmc | others, "--model kmeans")
            if self.clusters is None:
                raise InputError("--model kmeans needs the number of clusters. Add --clusters K.")
        if self.em:
            _refuse(for_mcmc, "--em")

    def identify(self, data: Path, columns: dict[str, Any]) -> str:
        """A digest of the input files and flags, by which --resume knows a finished run."""
        digest = hashlib.sha256(repr((replace(self, spec=None), columns)).encode())
        for path in filter(None, (data, self.spec)):
            # An unreadable file gets its message when it is read; a pipe can be read only once.
            with suppress(OSError):
                if path.is_file():
                    with path.open("rb") as file:
                        digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()[:32]


def _refuse(flags: dict[str, Any], method: str) -> None:
    for flag, value in flags.items():
        if value is not None:
            raise InputError(f"{flag} does not apply to {method}. Leave it out.")

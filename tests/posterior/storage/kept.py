"""Tiny real fits in the first format, with the specs that made them. Never regenerate them."""

from pathlib import Path

import bayes_fclust as bf

FOLDER = Path(__file__).parent / "format_1"
NAMES = ("mean-based", "distribution-based", "james-sugar", "em")


def load_kept(name):
    return bf.load(FOLDER / f"{name}.nc")

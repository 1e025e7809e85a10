"""The fits to other people's data, with no starts. The project does not hold them, so what needs them skips."""

import json
import re
from pathlib import Path

CASES = Path(__file__).parents[3] / "shared" / "cases"


def real_fits():
    """By name: the text of the model, and its reference values."""
    known = json.loads((CASES / "fits" / "reference.json").read_text()) if CASES.exists() else {}
    return {name: (_located(CASES / "fits" / f"{name}.opt"), own) for name, own in known.items()}


def nist_fits():
    known = json.loads((CASES / "nist" / "reference.json").read_text()) if CASES.exists() else {}
    return {name: (_as_fit(_located(CASES / "nist" / f"{name}.opt"), own), own) for name, own in known.items()}


def evolving_models():
    """These have their starts."""
    known = json.loads((CASES / "dynamics" / "reference.json").read_text()) if CASES.exists() else {}
    return {name: (_located(CASES / "dynamics" / f"{name}.opt"), own) for name, own in known.items()}


def _located(path):
    return path.read_text().replace('from "', f'from "{path.parent.as_posix()}/')


def _as_fit(text, known):
    text = re.sub(r"(?m)^var .*", "var " + ", ".join(known["certified"]), text)
    return re.sub(r"minimize sum\(\((.*) - predicted\)\^2\)", r"fit \1 ~ predicted", text)

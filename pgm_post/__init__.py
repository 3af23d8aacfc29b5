"""Pick the best whole reading of a recogniser's guesses. The names here are the public ones."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pgm_post.drawing.picture import draw
    from pgm_post.errors import Error
    from pgm_post.evaluate.comparison import compare
    from pgm_post.evaluate.explanation import explain
    from pgm_post.formats.graphs.graph_file import read_graph
    from pgm_post.formats.lattices.ctc_tensors import ctc
    from pgm_post.graph.builders import chain, chain_rule, ring
    from pgm_post.jobs.inputs import read
    from pgm_post.lattice import Lattice, Reading
    from pgm_post.learn.pomegranate_models import from_pomegranate, to_pomegranate
    from pgm_post.learn.suggestions import suggest
    from pgm_post.model import Model, compile, fit, load
    from pgm_post.pages.correction import correct_page, correct_text

__version__ = "0.2.0"

__all__ = [
    "Error",
    "Lattice",
    "Model",
    "Reading",
    "chain",
    "chain_rule",
    "compare",
    "compile",
    "correct_page",
    "correct_text",
    "ctc",
    "draw",
    "explain",
    "fit",
    "from_pomegranate",
    "load",
    "read",
    "read_graph",
    "ring",
    "suggest",
    "to_pomegranate",
]

# Imported at first use, because torch takes seconds.
_MODULES = {
    "errors": ["Error"],
    "evaluate.comparison": ["compare"],
    "evaluate.explanation": ["explain"],
    "formats.graphs.graph_file": ["read_graph"],
    "formats.lattices.ctc_tensors": ["ctc"],
    "graph.builders": ["chain", "chain_rule", "ring"],
    "jobs.inputs": ["read"],
    "lattice": ["Lattice", "Reading"],
    "learn.pomegranate_models": ["from_pomegranate", "to_pomegranate"],
    "model": ["Model", "compile", "fit", "load"],
    "pages.correction": ["correct_page", "correct_text"],
    "drawing.picture": ["draw"],
    "learn.suggestions": ["suggest"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

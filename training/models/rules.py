"""Build the bundled models that are rules alone: python -m training.models.rules"""

from pathlib import Path

import pgm_post as pp
from pgm_post.formats.graphs.graph_file import read_graph
from pgm_post.model import BUNDLED

GRAPHS = Path(__file__).parents[2] / "graphs"
DESCRIPTIONS = {
    "card-number": "Payment card numbers: 13 to 19 digits that pass the Luhn check",
    "iban": "International bank account numbers in their country's layout that pass mod 97",
    "date": "Days of the Gregorian calendar, as YYYY-MM-DD",
    "phone": "Ten-digit numbers of the North American Numbering Plan",
    "isbn": "Book numbers of 10 or 13 characters whose check digit holds",
    "vin": "Vehicle identification numbers with the North American check digit",
    "mrz": "The second machine-readable line of a passport, with its five check digits",
}


def build(name: str) -> pp.Model:
    graph = read_graph(GRAPHS / f"{name.replace('-', '_')}.py")
    card = {"description": DESCRIPTIONS[name], "sources": ["rules alone; no data"], "terms": "MIT"}
    return pp.compile(graph).replace(card=card)


if __name__ == "__main__":
    for name in DESCRIPTIONS:
        build(name).save(BUNDLED / f"{name}.safetensors")

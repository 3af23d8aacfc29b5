"""Build the bundled `zip` model: python -m training.models.zip ../shared/data"""

import sys
from pathlib import Path

import pgm_post as pp
from graphs.zip import graph
from pgm_post.model import BUNDLED

CARD = {
    "description": "Five-digit US ZIP codes, weighted by population. Uses the context `state`.",
    "sources": [
        "Codes and states: GeoNames postal codes (geonames.org, CC BY 4.0) for the US and its "
        "territories, by way of symerio/postal-codes-data. Military codes take their state from "
        "their prefix.",
        "Weights: 2010 US Census population of each ZIP Code Tabulation Area (public domain), "
        "at least 100, by way of jjchern/zcta (JJ Chen and Joe Wasserman, CC0).",
    ],
    "terms": "CC BY 4.0 (creativecommons.org/licenses/by/4.0): credit GeoNames. The tables are "
    "counted from its list, and changed by weighting and by drift.",
}

if __name__ == "__main__":
    model = pp.fit(graph, Path(sys.argv[1]) / "zip" / "open-directory.csv")
    model.replace(card=CARD).save(BUNDLED / "zip.safetensors")

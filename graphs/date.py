"""A day of the Gregorian calendar as YYYY-MM-DD, from 0001-01-01 to 9999-12-31."""

import string

import networkx as nx

YEAR = r"([1-9]\d\d\d|0[1-9]\d\d|00[1-9]\d|000[1-9])"
MULTIPLE_OF_FOUR = r"(0[48]|[2468][048]|[13579][26])"
LEAP_YEAR = rf"(\d\d{MULTIPLE_OF_FOUR}|{MULTIPLE_OF_FOUR}00)"
UP_TO_THE_28TH = r"(0[1-9]|1[0-2])-(0[1-9]|1\d|2[0-8])"
THE_29TH_OR_30TH = r"(0[13-9]|1[0-2])-(29|30)"
THE_31ST = r"(0[13578]|1[02])-31"

graph = nx.DiGraph(name="date", repeat=True, invalid=0.01)
graph.add_node("character", states=string.digits + "-")
graph.add_node(
    "calendar",
    pattern=f"{YEAR}-({UP_TO_THE_28TH}|{THE_29TH_OR_30TH}|{THE_31ST})|{LEAP_YEAR}-02-29",
)
graph.add_edge("calendar", "character")

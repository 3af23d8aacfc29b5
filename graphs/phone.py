"""Ten digits of the North American Numbering Plan: area code, exchange and line."""

import string

import networkx as nx

# Neither code starts with 0 or 1, and 211 to 911 are services, not places.
EXCHANGE = r"[2-9]([02-9]\d|1[02-9])"
# Area codes with a 9 in the middle, and 370 to 379 and 960 to 969, are held in reserve.
AREA = r"([2-9]1[02-9]|[24-8][02-8]\d|3[02-68]\d|9[02-578]\d)"

graph = nx.DiGraph(name="phone", repeat=True, invalid=0.01)
graph.add_node("digit", states=string.digits, skip=" -.()")
graph.add_node("plan", pattern=AREA + EXCHANGE + r"\d{4}")
graph.add_edge("plan", "digit")

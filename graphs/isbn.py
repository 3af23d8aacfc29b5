"""A book's number, of 10 or 13 characters (ISO 2108)."""

import string

import networkx as nx

TEN = {"weights": [10, 9, 8, 7, 6, 5, 4, 3, 2, 1], "modulus": 11, "values": {"X": 10}}
THIRTEEN = {"weights": [1, 3] * 6 + [1], "modulus": 10}

graph = nx.DiGraph(name="isbn", repeat=True, invalid=0.01)
graph.add_node("character", states=string.digits + "X", skip=" -", fold=True)
graph.add_node("form", pattern=r"\d{9}[\dX]|97[89]\d{10}")
graph.add_node("check", checksum=[TEN, THIRTEEN])
graph.add_edges_from([("form", "character"), ("check", "character")])

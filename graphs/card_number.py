"""A payment card number: 13 to 19 digits, the last a Luhn check digit."""

import string

import networkx as nx

graph = nx.DiGraph(name="card-number", repeat=True, invalid=0.01)
graph.add_node("digit", states=string.digits, skip=" -")
graph.add_node("length", pattern=r"\d{13,19}")
graph.add_node("check", checksum="luhn")
graph.add_edges_from([("length", "digit"), ("check", "digit")])

"""A vehicle identification number whose ninth character is a check digit (49 CFR 565)."""

import string

import networkx as nx

LETTERS = "ABCDEFGHJKLMNPRSTUVWXYZ"  # no I, O or Q
VALUES = dict(zip(LETTERS, map(int, "12345678123457923456789"), strict=True))
CHECK = {
    "weights": [8, 7, 6, 5, 4, 3, 2, 10, -1, 9, 8, 7, 6, 5, 4, 3, 2],
    "modulus": 11,
    "values": [VALUES] * 8 + [{"X": 10}] + [VALUES] * 8,
}

graph = nx.DiGraph(name="vin", repeat=True, invalid=0.01)
graph.add_node("character", states=string.digits + LETTERS, skip=" -", fold=True)
graph.add_node("check", checksum=CHECK)
graph.add_edge("check", "character")

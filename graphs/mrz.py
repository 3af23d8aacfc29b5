"""The second machine-readable line of a passport: 44 characters (ICAO Doc 9303, part 4)."""

import string

import networkx as nx

VALUES = {letter: int(letter, 36) for letter in string.ascii_uppercase} | {"<": 0}
MONTH, DAY = "0[1-9]|1[0-2]", r"0[1-9]|[12]\d|3[01]"
BIRTH = rf"[\d<]{{2}}({MONTH}|<<|00)({DAY}|<<|00)"  # parts of it may be unknown
EXPIRY = rf"\d\d({MONTH})({DAY})"
# The positions that each check covers. The last of them holds its digit.
CHECKS = {
    "number": range(10),
    "birth": range(13, 20),
    "expiry": range(21, 28),
    "personal number": range(28, 43),
    "composite": [*range(10), *range(13, 20), *range(21, 44)],
}

graph = nx.DiGraph(name="mrz", invalid=0.01)
graph.add_nodes_from(range(44), states=string.digits + "".join(VALUES), skip=" ", fold=True)
graph.add_node(
    "form", pattern=rf".{{9}}\d[A-Z<]{{3}}{BIRTH}\d[MFX<]{EXPIRY}\d(.{{14}}\d|<{{15}})\d"
)
for name, scope in CHECKS.items():
    weights = [(7, 3, 1)[place % 3] for place in range(len(scope) - 1)] + [-1]
    check = {"weights": weights, "modulus": 10, "values": VALUES}
    graph.add_node(name, checksum=check, scope=tuple(scope))

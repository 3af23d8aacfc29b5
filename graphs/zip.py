"""The bundled `zip`: the full chain rule (the ZIP paper's equation 14), and the state if known."""

import pgm_post as pp

graph = pp.chain_rule(5)
# The training data lists every code. Such lists drift, and a clearly written code that this one
# lacks should be read as written.
graph.graph.update(name="zip", directory=True, drift=0.02)
# The first three digits name a sorting centre, and so nearly always one state.
graph.add_node("state", context=True)
graph.add_edges_from((digit, "state") for digit in range(3))

"""English sentences: word trigrams, parts of speech and collocations, decoded jointly."""

import networkx as nx

graph = nx.MultiDiGraph(repeat=True, name="english")
graph.add_node(
    "word",
    unit="word",
    fold=True,
    mix=0.85,
    propose=True,
    spell=True,
    prune={"keep": 5, "below": 2e-3},
)
graph.add_node("tag", hidden=True)
graph.add_edge("word", "word", lag=(1, 2), weight=0.8)
graph.add_edge("word", "word", lag=2, trigger=True, weight=0.1)
graph.add_edge("word", "word", lag="any", trigger=True)
# The trigrams know most of what the tags do, so the tags get a small weight.
graph.add_edge("tag", "tag", lag=1, weight=0.3)
graph.add_edge("tag", "word")

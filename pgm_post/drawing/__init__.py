"""Pictures of graphs, laid out here so that no Graphviz is needed."""

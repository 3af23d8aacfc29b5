"""Approximate inference on simulated graphs, beside toulbar2.

python -m tests.benchmarks.wide_graphs [NAME...]
"""

import itertools
import sys
import time
import warnings

import networkx as nx
import numpy as np
import torch

import pgm_post as pp

SECONDS = 30  # for toulbar2


def grid(side, states, seed, field=0.5):
    """A spin glass: each edge pulls its ends together or apart, at random."""
    random = np.random.default_rng(seed)
    edges = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)).edges
    factors = [((node,), field * random.normal(size=states)) for node in range(side**2)]
    factors += [(edge, random.normal() * (2 * np.eye(states) - 1)) for edge in edges]
    return [states] * side**2, factors


def pedigree(people, loci, seed, untyped=0.5):
    """Genetic linkage. At each locus a person has two alleles, and a switch for each of them that
    says which of the parent's two was passed on. Switches seldom change from locus to locus.
    """
    random = np.random.default_rng(seed)
    sizes, factors, parents, switches, truth = [], [], [], {}, {}
    for person in range(people):
        if person < 2 or random.random() < 0.25:
            parents.append(())
        elif parents[-1] and random.random() < 0.5:
            parents.append(parents[-1])
        else:
            parents.append(tuple(random.choice(range(max(0, person - 12), person), 2, False)))

    def variable(size):
        sizes.append(int(size))
        return len(sizes) - 1

    for _ in range(loci):
        count, crossing = random.integers(2, 6), random.uniform(0.02, 0.2)
        shares, same = random.dirichlet(np.full(count, 3.0)), np.eye(count)
        passed = np.stack(np.broadcast_arrays(same[:, None], same[None]), axis=2)
        alleles = []
        for person in range(people):
            alleles.append((variable(count), variable(count)))
            for side, allele in enumerate(alleles[-1]):
                if not parents[person]:
                    truth[allele] = random.choice(count, p=shares)
                    factors.append(((allele,), shares))
                    continue
                source, switch = alleles[parents[person][side]], variable(2)
                if (before := switches.get((person, side))) is None:
                    truth[switch] = random.integers(2)
                    factors.append(((switch,), np.full(2, 0.5)))
                else:
                    truth[switch] = truth[before] ^ (random.random() < crossing)
                    factors.append(((before, switch), np.abs(np.eye(2) - crossing)))
                switches[person, side], truth[allele] = switch, truth[source[truth[switch]]]
                factors.append(((*source, switch, allele), passed))
            if random.random() > untyped:
                seen = np.zeros((count, count))
                for pair in itertools.permutations(truth[allele] for allele in alleles[-1]):
                    seen[pair] = 1
                factors.append((alleles[-1], seen))
    with np.errstate(divide="ignore"):
        return sizes, [(scope, np.log(table)) for scope, table in factors]


def toulbar2(sizes, factors):
    """The best score that it finds in its time."""
    import pytoulbar2

    problem = pytoulbar2.CFN(resolution=4, vac=1)
    for variable, size in enumerate(sizes):
        problem.AddVariable(f"x{variable}", range(size))
    for scope, table in factors:
        problem.AddFunction([*map(int, scope)], np.minimum(-table, problem.Top).ravel().tolist())
    states, *_ = problem.Solve(timeLimit=SECONDS)
    return sum(table[tuple(states[at] for at in scope)] for scope, table in factors)


def ours(sizes, factors):
    graph = nx.Graph(approximate=True)
    graph.add_nodes_from((at, {"states": range(size)}) for at, size in enumerate(sizes))
    for number, (scope, table) in enumerate(factors):
        graph.add_node(f"f{number}", scope=tuple(map(int, scope)), log_potential=table)
    best = pp.compile(graph).best(torch.zeros(1, len(sizes), max(sizes)))
    return best.scores.item(), best.bound.item()


CASES = {
    "pedigree-45x7": lambda: pedigree(45, 7, 10),
    "pedigree-35x9": lambda: pedigree(35, 9, 11, 0.3),
    "pedigree-80x4": lambda: pedigree(80, 4, 12),
    "pedigree-25x12": lambda: pedigree(25, 12, 13, 0.6),
    "grid-2-states": lambda: grid(50, 2, 10),
    "grid-4-states": lambda: grid(50, 4, 11),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Graph | Variables | Reading | Bound | s | toulbar2 | s |\n" + "|---" * 7 + "|")
    for name in sys.argv[1:] or CASES:
        sizes, factors = CASES[name]()
        start = time.process_time()
        (score, bound), middle = ours(sizes, factors), time.process_time()
        theirs, end = toulbar2(sizes, factors), time.process_time()
        mine = f"{len(sizes):,} | {score:,.1f} | {bound:,.1f} | {middle - start:.0f}"
        print(f"| {name} | {mine} | {theirs:,.1f} | {end - middle:.0f} |", flush=True)

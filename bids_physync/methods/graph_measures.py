"""Hubs and roles in a weighted, undirected network (node by node, with an empty diagonal)."""

import networkx as nx
import numpy as np

from bids_physync.methods.arrays import Floats, Integers

# Guimerà and Amaral (2005): the participation up to which each role reaches.
_OTHER_ROLES = {"ultra-peripheral": 0.05, "peripheral": 0.62, "connector": 0.8, "kinless": 1.0}


def betweenness(weights: Floats) -> Floats:
    """The share of shortest paths between other nodes that pass through each node; length is 1 / weight."""
    lengths = np.divide(1, weights, out=np.zeros(weights.shape), where=weights > 0)
    shares = nx.betweenness_centrality(nx.from_numpy_array(lengths), weight="weight")
    return np.array([shares[node] for node in range(len(weights))])


def within_module_z(weights: Floats, labels: Integers) -> Floats:
    """Each node's strength within its module, as a z-score among that module's nodes (SD with n - 1)."""
    inner = np.sum(weights * (labels[:, None] == labels), axis=1)
    scores = np.zeros(len(labels))
    for module in np.unique(labels):
        own = inner[labels == module]
        if np.ptp(own) > 1e-12 * own.max():
            scores[labels == module] = (own - own.mean()) / own.std(ddof=1)
    return scores


def participation(weights: Floats, labels: Integers) -> Floats:
    """0 for a node whose weight stays in one module, towards 1 as it spreads evenly over many."""
    by_module = weights @ (labels[:, None] == np.unique(labels))
    squared = by_module.sum(axis=1) ** 2
    return 1 - np.divide(np.sum(by_module**2, axis=1), squared, out=np.ones(len(labels)), where=squared > 0)


def node_role(z: float, spread: float, *, hub_z: float, connector_participation: float) -> str:
    """A node's role from its within-module `z` and its participation coefficient, `spread`."""
    if z > hub_z:
        return "connector hub" if spread > connector_participation else "provincial hub"
    return next(role for role, limit in _OTHER_ROLES.items() if spread <= limit)


def module_sums(weights: Floats, labels: Integers) -> Floats:
    """Module by module: the summed weight between two modules, and on the diagonal within one."""
    members = (labels[:, None] == np.arange(labels.max() + 1)).astype(float)
    return members.T @ weights @ members / (1 + np.eye(members.shape[1]))

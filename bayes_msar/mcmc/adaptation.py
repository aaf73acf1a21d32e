"""What the jumps propose from: at first the pilots' modes, and then the chains' own draws."""

import numpy as np

from bayes_msar.compiled import Floats
from bayes_msar.mcmc.coordinates import Coordinates
from bayes_msar.mcmc.jumps import Jumps
from bayes_msar.mcmc.mixture import Component, Mixture, fit_mixture
from bayes_msar.parts.target import Chain

_DEFENSIVE = 0.15  # the weight that the pilots' modes keep, beside the learnt components
_COSTLY = 1.5  # sweeps for one likelihood
_HOPELESS = 0.002  # a share of jumps taken


class Adaptation:
    def __init__(self, coordinates: Coordinates, chains: list[Chain]) -> None:
        self.coordinates, self.target, self.chains = coordinates, coordinates.target, chains
        self.jumps: list[Jumps] = []  # one for each chain, or none
        self.costly = False  # then sweeps serve better, until chains are seen to disagree
        self._modes: list[Component] = []
        self._spared = False
        self._depth = 1  # of the filter behind the jumps
        self._taught = np.zeros((0, self.target.size + 1))  # the draws that shaped them

    def settle_depth(self, rows: Floats) -> None:
        self._depth = self.target.sufficient_depth(rows)[0]
        self.chains[0].use_depth(self._depth)
        self.costly = self.chains[0].likelihood_cost > _COSTLY

    def _offer(self, components: list[Component], weights: Floats, effort: float) -> None:
        mixture = Mixture(self.coordinates, components, weights / weights.sum())
        self.jumps = [Jumps(chain, mixture, self._depth, effort) for chain in self.chains]
        self._spared = False

    def start(self, modes: list[Component], effort: float) -> None:
        self._modes = modes
        self._offer(modes, np.ones(len(modes)), effort)

    def learn(self, rows: Floats, effort: float) -> None:
        """Propose mostly from a mixture fitted to these draws and to earlier ones."""
        self._taught = np.concatenate([self._taught[::2], *rows])
        most = min(6 + len(self._taught) // 1000, 16)
        learnt = fit_mixture(self.coordinates, self._taught, most)
        if not self._modes:
            self.settle_depth(rows[:, -1])
        # A rare mode is the hardest to leave and to find again, so it gets more than its share.
        shares = learnt.weights**0.7 / (learnt.weights**0.7).sum()
        weights = np.r_[[_DEFENSIVE / len(self._modes) for _ in self._modes], shares]
        self._offer(self._modes + learnt.components, weights, effort)

    def rate(self) -> float:
        """The share of jumps taken, since the proposal last changed."""
        return sum(own.taken for own in self.jumps) / max(sum(own.made for own in self.jumps), 1)

    def spare_effort(self) -> None:
        """Make few jumps once it is plain that none is taken. Sweeps then get the time."""
        made = sum(own.made for own in self.jumps)
        if made > 600 and self.rate() < _HOPELESS and not self._spared:
            self._spared = True
            for own in self.jumps:
                own.slacken()

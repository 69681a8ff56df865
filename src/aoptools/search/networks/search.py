"""The search for the leading state of a two-dimensional network."""

from aoptools.algorithms.run import History, Settings, Start
from aoptools.operators.cluster import Cluster
from aoptools.search.challengers.favoured_image import favoured_image
from aoptools.search.challengers.other_cells import other_cells
from aoptools.search.challengers.other_phases import other_phases
from aoptools.search.challengers.patience import patience
from aoptools.search.networks.problem import NetworkProblem
from aoptools.search.problem import Challenger
from aoptools.search.stages import Report, search

CHALLENGERS: list[Challenger] = [favoured_image, other_cells, patience, other_phases]


def search_network(
    asked: Cluster, settings: Settings, start: Start | None, history: History, follow: bool = False
) -> Report:
    """To `follow` a start is to stay in its phase. So does the paper's random start."""
    is_plain = follow or not (start or settings.grow)
    return search(NetworkProblem(asked, settings, start, history), [] if is_plain else CHALLENGERS)

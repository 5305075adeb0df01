"""A network phase by phase: its admittances, its sources, and the phases that reach each node."""

import copy
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from plflab._core.types import Bools, Complexes, Ints, Net
from plflab.errors import PlflabError, first_few
from plflab.powerflow._model.convert_three_phase import sequence_networks
from plflab.powerflow.three_phase import matrix_lines
from plflab.powerflow.three_phase.checks import check_three_phase
from plflab.powerflow.three_phase.sequences import PHASES, UNIT, from_blocks, in_phases

_VOLTAGE_FACTOR = 1.1  # of IEC 60909, which pandapower puts into a source's impedance
_NEGLIGIBLE = 1e-5  # of a transformer's admittance


class Network:
    def __init__(self, net: Net) -> None:
        check_three_phase(net)
        self.net = net
        own = matrix_lines.has_matrix(net.line)
        self.sequences = sequences = sequence_networks(net, own)
        zero, positive = sequences.branch
        self.live = positive.any(axis=(1, 2))
        # (branches, 2, 2, 3, 3): the currents into each end, from the voltages at each end
        self.blocks = in_phases(zero, positive, positive.swapaxes(1, 2))
        self.carried = np.repeat(self.live[:, None], 3, axis=1)

        self.first_line = start = sequences.rows.get("line", slice(0, 0)).start
        rows = np.flatnonzero(own)[self.live[start + np.flatnonzero(own)]]
        self.matrix_lines, lines = start + rows, net.line.iloc[rows]
        self.series, self.charging = matrix_lines.admittances(
            lines, sequences.base_kv[sequences.ends[0, self.matrix_lines]], net.f_hz
        )
        self.blocks[self.matrix_lines] = np.einsum("ab,lij->labij", 2 * np.eye(2) - 1, self.series)
        self.blocks[self.matrix_lines] += np.einsum("ab,lij->labij", np.eye(2) / 2, self.charging)
        self.carried[self.matrix_lines] = matrix_lines.phases_of(lines)

        grids = net.ext_grid
        self.grid_node = np.where(grids.in_service, self.nodes("ext_grid"), -1)
        self.sources, first = np.unique(self.grid_node[self.grid_node >= 0], return_index=True)
        self.source_rows = np.flatnonzero(self.grid_node >= 0)[first]
        running = grids[self.grid_node >= 0]
        angles = running.va_degree.groupby(self.grid_node[self.grid_node >= 0]).transform("first")
        if len(bad := running.index[~np.isclose(running.va_degree, angles)]):
            raise PlflabError(
                f"ext_grid {bad[0]} has another va_degree than one on its bus; give them the same."
            )
        self._check_branches()
        self._check_phases()
        self.earthed, self.anchors = self._earthing()

    def nodes(self, table: str) -> Ints:
        """Of the elements at one bus."""
        return self.sequences.node[self.net.bus.index.get_indexer(self.net[table].bus)]

    @cached_property
    def source_admittance(self) -> Complexes:
        """(zero and negative sequence, sources), as ``runpp_3ph`` has them."""
        grids = self.net.ext_grid[self.grid_node >= 0]
        power, rx, x0x, r0x0 = grids[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]].to_numpy(float).T
        x = 3 * _VOLTAGE_FACTOR / power / np.hypot(rx, 1)
        each = 1 / np.array([x * x0x * (r0x0 + 1j), x * (rx + 1j)])
        return each @ (self.grid_node[self.grid_node >= 0, None] == self.sources)

    @cached_property
    def source_shape(self) -> Complexes:
        """(sources, 3): the phase voltages without load, for a ``vm_pu`` of 1."""
        grids = self.net.ext_grid.iloc[self.source_rows]
        ratios = grids.reindex(columns=[f"ratio_{x}" for x in PHASES]).astype(float).fillna(1).to_numpy()
        if not (usable := (ratios > 0).all(axis=1)).all():
            row = usable.argmin()
            raise PlflabError(
                f"ext_grid {grids.index[row]} has a phase ratio of {ratios[row].min():g}; give one near 1."
            )
        return ratios * UNIT[1] * np.exp(1j * np.radians(grids.va_degree.to_numpy()))[:, None]

    @cached_property
    def phases(self) -> Bools:
        """(nodes, 3): where there is a way to a source."""
        islands = (self._islands(carried) for carried in self.carried.T)
        return np.column_stack([np.isin(island, island[self.sources]) for island in islands])

    def keeps_its_form(self, lost: Ints) -> bool:
        """Whether all that has supply without these branches keeps its phases and its way to earth."""
        rest = copy.copy(self)
        rest.live = self.live & ~np.isin(np.arange(self.live.size), lost)
        island = rest._islands(rest.live)
        fed = np.isin(island, island[self.sources])
        pairs = list(zip(rest._earthing(), (self.earthed, self.anchors), strict=True))
        if self.matrix_lines.size:
            rest.carried = self.carried & rest.live[:, None]
            del rest.phases
            pairs.append((rest.phases, self.phases))
        return all(np.array_equal(now[fed], before[fed]) for now, before in pairs)

    def _earthing(self) -> tuple[Bools, Complexes]:
        """The nodes from which a star's neutral current can return, through a source or a transformer.

        Also, for each node, a zero-sequence admittance that keeps the unearthed parts' voltages from
        drifting. Each part has one such anchor, at a transformer. Deltas drive no current through it.
        """
        sequences = self.sequences
        zero, positive = sequences.branch
        trafos = np.arange(self.live.size)[sequences.rows.get("trafo", slice(0, 0))]
        trafos = trafos[self.live[trafos]]
        through = self.live.copy()
        through[trafos] = abs(zero[trafos, 0, 1]) > _NEGLIGIBLE * abs(positive[trafos, 0, 1])
        part = self._islands(through)
        nodes, own = sequences.ends[:, trafos].T, positive[trafos].diagonal(axis1=1, axis2=2)
        # What each side offers with the other open. Of a YNyn, that is only its magnetising branch.
        y = zero[trafos]
        sides = y.diagonal(axis1=1, axis2=2)
        earths = abs(sides - (y[:, 0, 1] * y[:, 1, 0])[:, None] / sides[:, ::-1]) > _NEGLIGIBLE * abs(own)
        earthed = np.isin(part, part[np.r_[self.sources, nodes[earths]]])
        anchors, loose = np.zeros(sequences.size, complex), ~earthed[nodes]
        first = np.unique(part[nodes[loose]], return_index=True)[1]
        anchors[nodes[loose][first]] = own[loose][first]
        return earthed, anchors

    def _islands(self, branches: Bools) -> Ints:
        size = self.sequences.size
        graph = sparse.coo_array((np.ones(branches.sum()), self.sequences.ends[:, branches]), (size, size))
        return np.asarray(connected_components(graph, directed=False)[1])

    def end_currents(self, end: int, branches: slice | Ints) -> sparse.csr_array:
        """From the voltages (3 x nodes) to the currents into these branches at one end (3 x branches)."""
        blocks, ends = self.blocks[branches, end], self.sequences.ends[:, branches]
        shape = len(blocks), self.sequences.size
        first, second = (from_blocks(blocks[:, k], np.arange(len(blocks)), ends[k], shape) for k in (0, 1))
        return first + second

    def open_currents(self, end: int, branches: Ints) -> sparse.csr_array:
        """As ``end_currents``, while the other end is open."""
        y, far = self.blocks[branches], 1 - end
        own = y[:, end, end] - y[:, end, far] @ np.linalg.pinv(y[:, far, far]) @ y[:, far, end]
        nodes = self.sequences.ends[end, branches]
        return from_blocks(own, np.arange(nodes.size), nodes, (nodes.size, self.sequences.size))

    @cached_property
    def admittance(self) -> sparse.csr_array:
        """From the voltages to the currents that the branches and shunts take from each node."""
        y, ends, size = self.sequences.shunt, self.sequences.ends, self.sequences.size
        total = from_blocks(in_phases(y, y, y), np.arange(size), np.arange(size), (size, size))
        for i, j in np.ndindex(2, 2):
            total += from_blocks(self.blocks[:, i, j], ends[i], ends[j], (size, size))
        return total

    def _check_branches(self) -> None:
        sequences = self.sequences
        turn = np.exp(1j * np.radians(sequences.shift_degree))
        forward, backward = sequences.branch[1, :, 0, 1] / turn, sequences.branch[1, :, 1, 0] * turn
        matrix = np.isin(np.arange(turn.size), self.matrix_lines)
        odd = {
            "has a phase matrix and is bypassed by a closed switch": matrix & np.equal(*sequences.ends),
            "shifts the phase by no multiple of 30°": abs(turn**12 - 1) > 1e-9,
            "has another impedance in each direction": ~np.isclose(forward, backward, rtol=1e-9)
            | ~np.isclose(sequences.branch[0, :, 0, 1], sequences.branch[0, :, 1, 0], rtol=1e-9),
        }
        for fault, where in odd.items():
            for table, rows in sequences.rows.items():
                if table != "switch" and (chosen := (where & self.live)[rows]).any():
                    raise PlflabError(
                        f"{table} {first_few(self.net[table].index[chosen], 4)} {fault}, which the "
                        "three-phase load flow cannot carry; correct it, or use a balanced load flow."
                    )

    def _check_phases(self) -> None:
        """Shunts, and transformers other than a bank of single-phase units, need all three."""
        net, sequences, lacking = self.net, self.sequences, self.phases.sum(axis=1) < 3
        rows = sequences.rows.get("trafo", slice(0, 0))
        zero, positive = sequences.branch[:, rows]
        mixes = ~np.isclose(zero, positive, rtol=1e-2, atol=0).all(axis=(1, 2)) & self.live[rows]
        if len(bad := net.trafo.index[mixes & lacking[sequences.ends[:, rows]].any(axis=0)]):
            raise PlflabError(f"trafo {bad[0]} is fed by fewer than three phases; move it to a bus with all.")
        has_shunt = (sequences.node >= 0) & (sequences.shunt != 0)[sequences.node]
        if len(bad := net.bus.index[has_shunt & lacking[sequences.node]]):
            raise PlflabError(
                f"Bus {bad[0]} has a shunt or ward of three phases, but lacks a phase; "
                "give it as an asymmetric_load of constant impedance."
            )

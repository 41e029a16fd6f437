"""The fixed-point sweep: pressure with frozen mobilities, then saturation with the total flux held."""

import numpy as np

from hmmpetsc.flow.equations import FREE
from hmmpetsc.flow.system import System
from hmmpetsc.flow.wells import LEAK
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI, PETSc
from hmmpetsc.solvers.linear import PressureSolver
from hmmpetsc.solvers.transport import flow_order, transport_pass


class FixedPointSweep:
    """A PETSc nonlinear solver, of which one iteration is one sweep.

    In front of Newton it has only to carry the front to about the right place. So it starts a step with the flux that
    the last one left, and rests once the residual is small or a sweep has failed to lower it.
    """

    def __init__(self, system: System, pressure: PressureSolver, tolerance: float) -> None:
        self._system, self._pressure, self._tolerance = system, pressure, tolerance
        self.alone = False
        self.first = True
        self.linear_iterations = 0
        self._harmed = False
        self._passes = 1
        self._rest_below = 0.0

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        options = PETSc.Options(snes.getOptionsPrefix())
        self._passes = options.getInt("snes_sweep_passes", 200 if self.alone else 1 if self._system.is_one_way else 3)
        self._rest_below = options.getReal("snes_sweep_rest", 0.0 if self.alone else 0.3)

    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(
            f"fixed-point sweep: pressure, then up to {self._passes} passes of transport in flow order\n"
        )

    def solve(self, snes: PETSc.SNES, right: PETSc.Vec | None, unknowns: PETSc.Vec) -> None:
        system, residual = self._system, snes.getFunction()[0]
        if system.follow(unknowns.array_r):
            system.evaluate()
        reason = PETSc.SNES.ConvergedReason.CONVERGED_ITS
        for iteration in range(snes.getTolerances()[3]):
            before, optional = self._largest(system.measures[0]), not (self.alone or self.first)
            if optional and (self._harmed or before < self._rest_below):
                break
            solved = self._sweep()
            self._harmed = optional and not (solved and self._largest(system.measures[0]) < before)
            if self._harmed:
                system.load(unknowns.array_r)
                system.evaluate()
                break
            if not solved:
                reason = PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE
                break
            unknowns.array[:] = system.unknowns.ravel()
            residual.array[:] = system.residual.ravel()
            snes.setIterationNumber(iteration + 1)
            snes.monitor(iteration + 1, residual.norm())
        # Newton goes on from this residual without computing it again.
        residual.array[:] = system.residual.ravel()
        snes.setConvergedReason(reason)

    def _sweep(self) -> bool:
        if (self.alone or not self.first) and not self.solve_pressure():
            return False
        self.first = False
        self._transport()
        return True

    def solve_pressure(self) -> bool:
        """One Newton step on the total balances alone. Tells whether the linear solver converged."""
        system, pressure = self._system, self._pressure
        system.impose(saturations=False)
        system.evaluate(jacobian=True)
        pressure.update()
        pressure.right.array[:] = np.where(system.conditions.kind == FREE, pressure.scale * system.balance[:, 0], 0)
        pressure.ksp.solve(pressure.right, pressure.solution)
        self.linear_iterations += pressure.ksp.getIterationNumber()
        if pressure.ksp.getConvergedReason() < 0:
            return False
        system.unknowns[:, 0] -= pressure.solution.array_r
        system.mesh.update_ghosts(system.state)
        system.evaluate()
        return True

    def settle_pressure(self) -> bool:
        """Solve for the pressure that belongs to the present saturation, from any guess."""
        system = self._system
        for attempt in range(30):
            system.wells.leak = LEAK if attempt else 1.0  # A guess must not close perforations.
            self._pressure.stale = attempt < 6
            if not self.solve_pressure():
                system.wells.leak = LEAK
                return False
            change, size = (
                np.abs(each).max(initial=0) for each in (self._pressure.solution.array_r, system.unknowns[:, 0])
            )
            if attempt and self._largest(change) <= 0.1 * self._tolerance * self._largest(size):
                break
        return True

    def _transport(self) -> None:
        system, wells, network = self._system, self._system.wells, self._system.network
        flux = network.connections.conductance * system.drive[:, 0]
        source, injected = system.conditions.source.copy(), wells.owned & (wells.rates[:, 0] > 0)
        np.add.at(source, wells.local[injected], wells.rates[injected])
        order = flow_order(network.connections, flux)
        tolerance = 1e-5 * self._tolerance if self.alone else 1e-4
        posed = network.tables, network.sides, network.connections, system.storage, system.conditions.kind, source
        for _ in range(self._passes):
            change = transport_pass(
                system.model, *posed, system.caps, flux, order, system.step, tolerance, system.state, system.by_side
            )
            system.load(system.unknowns)
            if self._largest(change) <= 10 * tolerance:
                break
        system.evaluate()

    def _largest(self, value: float) -> float:
        return float(reduced(self._system.mesh.comm, value, MPI.MAX))

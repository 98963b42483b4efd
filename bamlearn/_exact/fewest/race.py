"""Closing in on the fewest attributes of one part, a round at a time."""

from functools import partial

from bamlearn._core.budget import Budget
from bamlearn._core.parallel import Task, run_tasks
from bamlearn._exact.bounds.clique import clique_bound
from bamlearn._exact.bounds.lemmas import rank_bound
from bamlearn._exact.fewest.construct import construct
from bamlearn._exact.fewest.lineup import lineup
from bamlearn._exact.fewest.method import Part, Standing
from bamlearn._exact.fewest.restarts import Restarts
from bamlearn._exact.fewest.schedule import Entrant, Schedule
from bamlearn._exact.outcome import Finding


class Race:
    """The best model and the best bound of a part, and the methods that improve them."""

    def __init__(self, part: Part, solver: str, budget: Budget) -> None:
        self.part, said = part, part.preferences
        self.model, self.method = part.checked(construct(part)), "construction"
        self.certificate = rank_bound(said, *said.levels())
        self.schedule = Schedule(lineup(part, solver, self.certificate.bound, budget.unlimited))
        if self.certificate.bound < self.upper and not budget.expired:
            clique = clique_bound(part.tiers or part.constraints, self.certificate.bound)
            self.certificate = self.certificate._or_better(clique)

    @property
    def upper(self) -> int:
        """The size of the best model."""
        return self.model.n_attributes

    def _accept(self, finding: Finding) -> bool:
        """Keep what is better in a finding, and tell whether it moved a bound."""
        before = self.certificate.bound, self.upper
        self.certificate = self.certificate._or_better(finding.certificate)
        if finding.model is not None:
            model = finding.model._trimmed()
            if model.n_attributes < self.upper:
                self.model, self.method = self.part.checked(model), finding.method
        if self.certificate.bound > self.upper:
            raise RuntimeError("a lower bound exceeds a checked model; please report it")
        return before != (self.certificate.bound, self.upper)

    def run_round(self, lower: int, k: int | None, budget: Budget) -> None:
        """Work toward the proven bound `lower`, or toward k attributes if that was asked for."""
        standing = Standing(self.model, lower, lower if k is None else k, decide=k is not None)
        turns = self.schedule.next_round(standing)
        steps: list[Task[Finding]] = []
        restarts: list[Task[Finding]] = []
        stepping: list[Entrant] = []
        restarting: list[Entrant] = []
        for entrant, effort in turns:
            if isinstance(entrant.method, Restarts):
                restarts += entrant.method.tasks(standing, effort, entrant.n_fruitless)
                restarting += [entrant] * (len(restarts) - len(restarting))
            else:
                steps.append(partial(entrant.method.step, standing, effort))
                stepping.append(entrant)
        # Restarts that were fruitless all aim just under the best model, so one success will do.
        one_will_do = any(entrant.n_fruitless for entrant in restarting)

        def enough(finding: Finding) -> bool:
            """Tell whether the round's later tasks have nothing left to add."""
            proof = finding.certificate
            if standing.decide and proof is not None and proof.bound > standing.goal:
                return True
            size = standing.upper if finding.model is None else finding.model.n_attributes
            gained = finding.method == Restarts.NAME and size < standing.upper
            return size <= standing.goal or (gained and one_will_do)

        findings = zip(stepping + restarting, run_tasks(restarts, budget, steps, enough))
        gainers = [entrant for entrant, finding in findings if self._accept(finding)]
        for entrant, effort in turns:
            entrant.note(effort, entrant in gainers)

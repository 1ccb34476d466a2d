"""The rule on a site."""

from collections.abc import Sequence
from typing import Any

from pymg_problems.parts.audit import Audit
from pymg_problems.parts.fleet import Fleet, Model, Setting
from pymg_problems.parts.surplus_rule.check import check
from pymg_problems.parts.surplus_rule.kernel import SurplusRule


class Rule(Fleet):
    def __init__(self, parts: Sequence[Any], setting: Setting) -> None:
        super().__init__(parts, setting)
        self._applies = self.has_integers = setting.microgrid.store_surplus
        self.is_sliceable = not self._applies

    def fit(self, site: Any) -> None:
        self._stores, net_load_kw = site.stores, site.demand_kw.copy()
        for available_kw in site.renewables.arrays.most_kw.T:
            net_load_kw -= available_kw
        self._arrays = SurplusRule(self._applies, net_load_kw)

    def for_kernels(self) -> dict[str, Any]:
        return {"surplus_rule": self._arrays}

    def algebra(self, model: Model) -> None:
        if self._applies:
            self._algebra().add(model.program, self._arrays, self._stores.arrays)

    def check(self, audit: Audit) -> float:
        if self._applies:
            check(audit, self._stores.units[0], self._arrays.net_load_kw)
        return 0.0

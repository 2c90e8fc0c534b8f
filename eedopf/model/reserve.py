"""Which units give spinning reserve."""

from eedopf.model.network_units import CONSUMERS
from eedopf.model.storage import stores
from eedopf.model.study import Study
from eedopf.model.unit_columns import RENEWABLE_PRICES


def reserve_units(study: Study) -> set[str]:
    """The generators whose maximum is firm: no load, store, or wind or solar unit."""
    units, stored = study.units, {store.name for store in stores(study)}
    varying = study.profile.available_mw if study.profile is not None else {}
    is_priced = units.to_frame().reindex(columns=list(RENEWABLE_PRICES)).notna().any(axis=1)
    return {
        name
        for unit, (name, element) in enumerate(zip(units.names, units.elements, strict=True))
        if not (element in CONSUMERS or name in stored or unit in varying or is_priced.iloc[unit])
    }

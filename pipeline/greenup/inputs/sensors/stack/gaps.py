"""Numbers in a stack that stand for gaps, though no file says so."""

import numpy as np

from greenup.inputs import plausibility
from greenup.inputs.sensors.granule import Notices, examples
from greenup.inputs.sensors.source import Source
from greenup.inputs.sensors.stack.decoder import as_stored
from greenup.inputs.sensors.stack.scales import Glimpse


def settle_fills(
    glimpses: list[Glimpse], role: str, quantity: str, source: Source, notices: Notices
) -> None:
    stored = np.concatenate(
        [g.stored[role][g.coding(role).known(g.stored[role])] for g in glimpses]
    )
    # As stored, reflectance may be on any scale, like an index.
    fills = plausibility.undeclared_fills(stored, quantity if role == "index" else "nirv")
    if 255 in fills and ((stored > 200) & (stored < 255)).any():
        fills.remove(255)  # an index that fills a byte may have been cut off there
    stored = stored[~np.isin(stored, fills)]
    if role == "index" and source.nodata is None:
        if quantity != "ppi" and _stands_alone(stored, 0):
            # An index that was cut off at zero has no negative values, and many just above it.
            is_low = (stored > 0) & (stored < 0.05 * np.quantile(stored, 0.95))
            if (stored < 0).any() or is_low.sum() <= 0.003 * np.count_nonzero(stored):
                fills.append(0.0)
            else:
                notices.add(
                    "the index is often just 0; if that stands for gaps, set source.nodata: 0"
                )
        if stored.max(initial=0) == 255 and _stands_alone(stored, 255):
            notices.add(
                f"{(stored == 255).mean():.0%} of the index's values are 255, an odd heap; "
                "if that stands for gaps, set source.nodata: 255"
            )
    if fills:
        share = 1 - np.count_nonzero(~np.isin(stored, fills)) / sum(
            g.coding(role).known(g.stored[role]).sum() for g in glimpses
        )
        notices.add(
            f"{role} has {examples([f'{fill:g}' for fill in fills])} in {share:.1%} of the sampled "
            "pixels, which is taken to stand for gaps"
        )
        for glimpse in glimpses:
            known, dtype = glimpse.coding(role).fills, glimpse.granule.layers[role].info.dtype
            glimpse.recode(role, fills=as_stored([*known, *fills], dtype))


def _stands_alone(values: np.ndarray, value: float) -> bool:
    """Whether a value is common, while hardly any of the others comes near it."""
    others = np.abs(values[values != value] - value)
    count = len(values) - len(others)
    if len(np.unique(others)) < 20 or count < max(3, 0.002 * len(values)):
        return False
    return bool(count > 10 * np.count_nonzero(others < 0.05 * np.quantile(others, 0.95)))

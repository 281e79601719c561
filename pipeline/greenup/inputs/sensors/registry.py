"""Every product that a study can name."""

from greenup.errors import GreenupError
from greenup.inputs.sensors.granule import Product
from greenup.inputs.sensors.hls import HLS
from greenup.inputs.sensors.hyperion import HYPERION
from greenup.inputs.sensors.landsat import LANDSAT
from greenup.inputs.sensors.modis import MODIS
from greenup.inputs.sensors.modis_layers import FAMILIES
from greenup.inputs.sensors.sentinel2 import SENTINEL2
from greenup.inputs.sensors.source import COMMON_KEYS, Source
from greenup.inputs.sensors.stack import STACK

PRODUCTS: dict[str, Product] = {
    **dict.fromkeys(FAMILIES, MODIS),
    "landsat": LANDSAT,
    "hls": HLS,
    "sentinel2": SENTINEL2,
    "hyperion": HYPERION,
    "stack": STACK,
}


def product_named(name: str) -> Product:
    return next(product for known, product in PRODUCTS.items() if known.lower() == name.lower())


def product_of(source: Source) -> Product:
    known = {name.lower(): product for name, product in PRODUCTS.items()}
    for name in source.product:
        if name.lower() not in known:
            raise GreenupError(
                f"source.product {name!r} is unknown; use one of {', '.join(PRODUCTS)}"
            )
    product, *others = (known[name.lower()] for name in source.product)
    if any(other is not product for other in others):
        raise GreenupError("source.product mixes sensors; list only Terra and Aqua twins together")
    if unused := sorted(source.model_fields_set - COMMON_KEYS - product.keys):
        raise GreenupError(f"source.{unused[0]} does not apply to {source.product[0]}; remove it")
    return product

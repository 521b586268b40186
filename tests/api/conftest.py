from tests.support.overpass import overpass  # noqa: F401
from tests.support.quick_saves import without_figures  # noqa: F401

"""Short names for the array types that the library passes around."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

# In a pydantic model, an array of floats is stored as nested lists.
_AS_LISTS = GetPydanticSchema(
    lambda *_: core_schema.no_info_after_validator_function(
        lambda lists: np.asarray(lists, float),
        core_schema.any_schema(),
        serialization=core_schema.plain_serializer_function_ser_schema(np.ndarray.tolist),
    )
)

Floats = Annotated[NDArray[np.floating[Any]], _AS_LISTS]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

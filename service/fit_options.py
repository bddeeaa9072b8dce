"""The solver's fit options as fields of a pydantic model."""

from functools import reduce
from operator import or_
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, create_model

from solver.options import OPTIONS, Option


def fit_options_model(base: type[BaseModel], *number_rules: Any, check_minimum: bool) -> Any:
    """`base` with a field for each option. Without `check_minimum`, `Options` refuses what is too small."""

    def annotation(option: Option) -> Any:
        bounds = Field(ge=option.minimum if check_minimum else None, le=option.http_maximum)
        kinds: list[Any] = [Annotated[option.number, bounds, *number_rules]] if option.number else []
        kinds += [Literal[option.words]] if option.words else []
        return reduce(or_, kinds + [None] * (option.default is None))

    fields: dict[str, Any] = {
        name: (annotation(option), Field(default=option.default, description=option.description))
        for name, option in OPTIONS.items()
    }
    return create_model("FitOptions", __base__=base, **fields)

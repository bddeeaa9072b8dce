"""The fitted model, how it is stored, and what is asked of it."""

from solver.model.model import Fit, Model, WarmStart

__all__ = ["Fit", "Model", "WarmStart"]

"""The higher-order terms of the note to GUM 5.1.2 are in `derivatives.py`."""

from mcunc.gum.derivatives import second_order_u

__all__ = ["second_order_u"]

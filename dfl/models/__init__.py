"""Price models. Each holds an ensemble along the first dimension of its weights."""

__all__: list[str] = []

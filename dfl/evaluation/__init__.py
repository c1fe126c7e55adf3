"""One evaluation for any policy on any problem."""

__all__: list[str] = []

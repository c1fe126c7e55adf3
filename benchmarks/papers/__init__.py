"""The studies of the five papers, each beside the paper's own result."""

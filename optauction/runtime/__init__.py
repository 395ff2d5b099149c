"""What concerns the host process: compiled kernels, workers, and the state of other libraries."""

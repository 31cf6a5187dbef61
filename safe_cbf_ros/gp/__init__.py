"""The paper's model and nothing else: kernels, the posterior, its budget, its file and message."""

"""The choice of a command: solvers and the best effort. They propose; the certificate judges."""

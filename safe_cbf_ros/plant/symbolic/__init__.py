"""The plant and the barriers in symbols: expressions, their derivatives, and their evaluation."""

"""An arm's capsules and the solids around it, and the distances between them."""

"""The paper's layer: the risk that a barrier's condition fails while a command is held."""

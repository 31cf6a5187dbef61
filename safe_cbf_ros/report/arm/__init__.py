"""An animation of an arm among its solids."""

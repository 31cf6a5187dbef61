"""The barriers of an arm: its limits, its distances to solids and to itself, its tool's speed."""

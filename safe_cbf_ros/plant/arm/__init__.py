"""An arm from its URDF: joints, dynamics, and the shapes that cover its links."""

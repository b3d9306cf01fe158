"""Heat flows and the energy balance of a problem on a mesh."""

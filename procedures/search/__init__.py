"""Finding where to count: a curve's points, and the level at which a rate meets its target."""

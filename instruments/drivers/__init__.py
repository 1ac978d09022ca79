"""One file a model family. Defining a driver here is what lists it."""

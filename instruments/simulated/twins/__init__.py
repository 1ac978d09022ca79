"""One twin for each driver. Defining a twin in this package is what lists it."""

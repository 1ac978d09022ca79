"""Everything that is drawn or written from a run's folder alone: figures, page and JUnit XML."""

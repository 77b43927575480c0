"""Motion and measurement models of a vehicle among known stations."""

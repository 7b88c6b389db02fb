"""From ranging schedules to one robot's tag."""

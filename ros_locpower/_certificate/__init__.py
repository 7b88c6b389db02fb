"""The check: a bound on each agent's error over its whole region. It knows no solver."""
